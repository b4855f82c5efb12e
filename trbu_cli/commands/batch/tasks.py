"""What `trbu complete` and `trbu mask` each read and write beside an input."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from trbu_cli.commands.batch.search import Found, Partners
from trbu_cli.commands.request import MaskRequest, Request
from trbu_cli.core.errors import InputError
from trbu_cli.io import formats, names


@dataclass(frozen=True)
class Files:
    """Those of one input."""

    found: Found
    output: Path
    aids: dict[str, Path | None]
    extra: Path | None


class Task(ABC):
    """Aids are read beside an input, and an extra is written beside its output.

    Both go by the names of their options, and in a batch may be folders.
    """

    aids: dict[str, Path | None]
    extra: Path | None
    extra_option: str

    @abstractmethod
    def outputs(self, found: Found, out_dir: Path | None) -> list[Path]:
        """The names that the output may get without `-o`, the likeliest first."""

    @abstractmethod
    def extra_name(self, found: Found) -> str:
        """The extra's name in a batch."""

    @abstractmethod
    def request(self, files: Files) -> Request: ...

    def aid_of(self, found: Found, folder: Partners, *, alone: bool) -> Path:
        return folder.of(found)


class Filling(Task):
    def __init__(self, template: Request) -> None:
        self._template = template
        self.aids = {"mask": template.holes.mask, "reference": template.reference}
        self.extra, self.extra_option = template.uncertainty, "--uncertainty"

    def outputs(self, found: Found, out_dir: Path | None) -> list[Path]:
        path, suffix = found.path, formats.split_name(found.path)[1]
        if self._is_clip(path):
            is_sampled = self._template.holes.sample_rate is not None
            beside = names.default_clip_path(path, is_sampled=is_sampled)
        else:
            with suppress(InputError):  # reading it will say why
                suffix = names.default_suffix(path, formats.identify(path))
            beside = names.restored(path, suffix)
        name = "".join(beside.name.rsplit(names.RESTORED, 1))
        return [beside if out_dir is None else out_dir / found.folder / name]

    def extra_name(self, found: Found) -> str:
        suffix = found.path.suffix.lower()
        is_array = any(each.is_array and suffix in each.suffixes for each in formats.FORMATS)
        return found.stem + names.UNCERTAINTY + (".npy" if is_array else ".tif")

    def request(self, files: Files) -> Request:
        return replace(
            self._template,
            input=files.found.path,
            output=files.output,
            holes=replace(self._template.holes, mask=files.aids["mask"]),
            reference=files.aids["reference"],
            uncertainty=files.extra,
        )

    def aid_of(self, found: Found, folder: Partners, *, alone: bool) -> Path:
        return folder.of_clip(found, alone=alone) if self._is_clip(found.path) else folder.of(found)

    def _is_clip(self, path: Path) -> bool:
        with suppress(InputError):  # reading it will say why
            return bool(self._template.frame_rate) or formats.is_clip(path, formats.identify(path))
        return False


class Marking(Task):
    def __init__(self, template: MaskRequest) -> None:
        self._template = template
        self.aids = {"infrared": template.infrared}
        self.extra, self.extra_option = template.preview, "--preview"

    def outputs(self, found: Found, out_dir: Path | None) -> list[Path]:
        """Only reading shows whether a mask has several frames, and so needs TIFF."""
        folder = found.path.parent if out_dir is None else out_dir / found.folder
        stem = found.stem + (names.MASK if out_dir is None else "")
        suffixes = [".npy"] if self._template.marks_entries else [".png", ".tif"]
        return [folder / (stem + suffix) for suffix in suffixes]

    def extra_name(self, found: Found) -> str:
        return f"{found.stem}{names.PREVIEW}.png"

    def request(self, files: Files) -> Request:
        return replace(
            self._template,
            input=files.found.path,
            output=files.output,
            is_format_free=self._template.output is None,
            infrared=files.aids["infrared"],
            preview=files.extra,
        )
