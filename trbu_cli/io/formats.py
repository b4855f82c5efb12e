"""The table of formats: how each is recognised, read and written, and what it can hold."""

import gzip
import io
import os
import re
import stat
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from trbu_cli.core.errors import InputError, MissingDependencyError, TrbuError, UsageError
from trbu_cli.core.messages import Message
from trbu_cli.io.content import Content, Metadata, Source


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # a pattern for the file's first bytes; empty: known by its extension
    # As "module.function" in this package: a format's library is imported only when needed.
    reader: str
    writer: str
    dtypes: tuple[str, ...] = ()  # empty: any
    channels: tuple[int, ...] = ()  # empty: any array, not just one picture
    carries: tuple[str, ...] = ()  # fields of `Metadata`
    longest_side: int = 2**31 - 1
    most_axes: int = 64
    lossy: bool = False
    compresses: bool = True
    is_array: bool = False  # has no axes of its own
    has_variables: bool = False
    package: str | None = None  # the optional one that it needs
    demuxer: str = ""  # FFmpeg's names, for a format that can hold a clip
    muxer: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)  # formats are compared by identity

    def load(self, function: str) -> Callable[..., Any]:
        module, name = function.rsplit(".", 1)
        try:
            loaded: Callable[..., Any] = getattr(import_module(f"{__package__}.{module}"), name)
        except ImportError as error:
            package = self.package or error.name
            raise MissingDependencyError(
                f"{self.name} needs a package that is not installed: pip install {package}"
            ) from error
        return loaded


_BYTE, _BYTE_OR_WORD = ("uint8",), ("uint8", "uint16")
_PHOTO = ("icc", "exif", "xmp")
_PRINT = (*_PHOTO, "iptc", "dpi")
_INTEGERS = tuple(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
_STANDARD = (*_INTEGERS, "float32", "float64")

# fmt: off
PNG = Format("PNG", (".png",), rb"\x89PNG\r\n\x1a\n", "images.png.read", "images.png.write",
             _BYTE_OR_WORD, (1, 2, 3, 4), (*_PRINT, "text"), longest_side=1_000_000)
TIFF = Format("TIFF", (".tif", ".tiff", ".ome.tif", ".ome.tiff", ".ome.btf"),
              rb"II[*+]\0|MM\0[*+]",
              "images.tiff.read", "images.tiff_writer.write",
              (*_STANDARD, "float16", "bool"), carries=_PRINT, has_variables=True)
JPEG = Format("JPEG", (".jpg", ".jpeg"), rb"\xff\xd8\xff",
              "images.jpeg.read", "images.jpeg.write",
              _BYTE, (1, 3), (*_PRINT, "text"), longest_side=65_500, lossy=True)
GIF = Format("GIF", (".gif",), rb"GIF8[79]a", "images.pillow.read", "images.pillow.write_gif",
             _BYTE, (1, 3), longest_side=65_535, lossy=True, demuxer="gif", muxer="gif")
WEBP = Format("WebP", (".webp",), rb"RIFF....WEBP",
              "images.pillow.read", "images.pillow.write_webp",
              _BYTE, (1, 2, 3, 4), _PHOTO, longest_side=16_383)
PNM = Format("PNM", (".pnm", ".pgm", ".ppm", ".pbm"), rb"P[1-6][\s#]",
             "images.pnm.read", "images.pnm.write",
             _BYTE_OR_WORD, (1, 3), compresses=False)
FITS = Format("FITS", (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz"), rb"SIMPLE  =",
              "arrays.fits.read", "arrays.fits.write",
              _STANDARD, compresses=False, has_variables=True, package="astropy")
_container = partial(Format, dtypes=(*_STANDARD, "bool"), is_array=True, has_variables=True)
HDF5 = _container("HDF5", (".h5", ".hdf5", ".he5", ".hdf"), rb"\x89HDF\r\n\x1a\n",
                  "arrays.hdf5.read", "arrays.hdf5_writer.write", dtypes=(), most_axes=32)
NETCDF = _container("NetCDF", (".nc", ".nc4", ".cdf"), rb"CDF[\1\2\5]",
                    "arrays.netcdf.read", "arrays.netcdf.write", most_axes=32)
NIFTI = _container("NIfTI", (".nii", ".nii.gz"), rb".{344}n\+1\0|....n\+2\0",
                   "arrays.nifti.read", "arrays.nifti.write",
                   most_axes=7, compresses=False, has_variables=False)
TABLES = (
    _container("CSV", (".csv",), b"", "arrays.table.file.read", "arrays.table.file.write_csv",
               dtypes=(), most_axes=2),
    _container("TSV", (".tsv",), b"", "arrays.table.file.read", "arrays.table.file.write_tsv",
               dtypes=(), most_axes=2),
)
_clip = partial(Format, reader="video.reader.read", writer="")
VIDEOS = (
    _clip("MOV", (".mov",), rb"....(ftypqt  |moov|mdat|wide|free|skip)",
          demuxer="mov", muxer="mov"),
    _clip("MP4", (".mp4", ".m4v"), rb"....ftyp(?!avi[fs]|crx )", demuxer="mov", muxer="mp4"),
    _clip("WebM", (".webm",), rb"\x1aE\xdf\xa3.{,40}webm", demuxer="matroska", muxer="webm"),
    _clip("MKV", (".mkv",), rb"\x1aE\xdf\xa3", demuxer="matroska", muxer="matroska"),
    _clip("AVI", (".avi",), rb"RIFF....AVI ", demuxer="avi", muxer="avi"),
    _clip("Y4M", (".y4m",), rb"YUV4MPEG2", demuxer="yuv4mpegpipe", muxer="yuv4mpegpipe"),
    _clip("MXF", (".mxf",), rb"\x06\x0e\x2b\x34\x02\x05\x01\x01\x0d\x01\x02",
          demuxer="mxf", muxer="mxf"),
    _clip("MPEG-PS", (".mpg", ".mpeg", ".vob", ".mod"), rb"\0{2,}\x01\xba",
          demuxer="mpeg", muxer="mpeg"),
    # A recording may start within a packet.
    _clip("MPEG-TS", (".ts", ".mts", ".m2ts", ".m2t"),
          rb"(?=.*\0).{,203}?((G.{187}){4}|(G.{191}){4}|(G.{203}){4})G",
          demuxer="mpegts", muxer="mpegts"),
)
FORMATS = (
    PNG,
    JPEG,
    TIFF,
    WEBP,
    Format("BMP", (".bmp",), rb"BM.{13}\0\0\0", "images.pillow.read", "images.pillow.write_bmp",
           _BYTE, (1, 3, 4), ("icc", "dpi")),
    GIF,
    PNM,
    Format("HEIC", (".heic", ".heif"), rb"....ftyp(hei[cxms]|mif1)",
           "images.heic.read", "images.heic.write",
           _BYTE_OR_WORD, (1, 2, 3, 4), _PHOTO, lossy=True, package="pillow-heif"),
    Format("DPX", (".dpx",), rb"SDPX|XPDS", "images.dpx.read", "images.dpx.write",
           _BYTE_OR_WORD, (1, 3, 4), compresses=False),
    Format("EXR", (".exr",), rb"v/1\x01", "images.exr.read", "images.exr.write",
           ("float16", "float32"), (1, 2, 3, 4), has_variables=True, package="OpenEXR"),
    FITS,
    Format("NPY", (".npy",), rb"\x93NUMPY", "arrays.npy.read_npy", "arrays.npy.write_npy",
           compresses=False, is_array=True),
    Format("NPZ", (".npz",), rb"PK\x03\x04", "arrays.npy.read_npz", "arrays.npy.write_npz",
           is_array=True, has_variables=True),
    Format("MAT", (".mat",), rb".{124}(\0[\1\2]IM|[\1\2]\0MI)",
           "arrays.mat.read", "arrays.mat.write",
           (*_STANDARD, "bool"), is_array=True, has_variables=True),
    NETCDF,
    HDF5,
    NIFTI,
    *TABLES,
    *VIDEOS,
)
# fmt: on

SUFFIXES = frozenset(suffix for format in FORMATS for suffix in format.suffixes)

GZIP = b"\x1f\x8b"
_START_BYTES = 1024
# In either byte order: a type, two sizes, whether it is complex, and a name after its length.
_MAT_4 = rb"([\0-\x34]\0{3}.{8}[\0\1]\0{3}.\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}.)[A-Za-z]"
_NOT_READ = {
    rb"\x80[\2-\5]": "it is a pickle, which is never loaded: save the array with numpy.save",
    GZIP: "it is compressed with gzip, which only FITS and NIfTI may be: unpack it first",
    rb".{344}ni1\0|....ni2\0": "it is the header of a .hdr and .img pair: save it as one .nii",
    rb"\x0e\x03\x13\x01": "it is HDF4: convert it with h4toh5",
    _MAT_4: "it is a MAT file of version 4: load it, and save it with -v7",
}


def identify(path: Path) -> Format:
    """A file's format, by its signature. Only tables, which have none, go by their name."""
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise cannot_read(path, f"it is {kind}: give a file")
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
        for format in (FITS, NIFTI) if start.startswith(GZIP) else ():
            if re.match(format.signature, _decompressed_start(path), re.DOTALL):
                return format
    except OSError as error:
        raise cannot_read(path, f"{error.strerror}: check its name and permissions") from error
    if not start:
        raise cannot_read(path, "it is empty: copy or export it again")
    suffix = path.suffix.lower()
    table = next((format for format in TABLES if suffix in format.suffixes), None)
    if table and b"\0" not in start:  # first, as a header may start like a signature
        return table
    for format in FORMATS:
        if format.signature and re.match(format.signature, start, re.DOTALL):
            return NETCDF if format is HDF5 and suffix in NETCDF.suffixes else format
    if _has_user_block(path):
        return HDF5
    for signature, why in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise cannot_read(path, why)
    if table:
        return table
    names = ", ".join(format.name for format in FORMATS)
    raise cannot_read(path, f"it is not a known picture, clip or array: save it as one of {names}")


def is_clip(path: Path, format: Format) -> bool:
    """Whether a file of this format is a video or an animation."""
    if format is not GIF:
        return format in VIDEOS
    from PIL import GifImagePlugin

    try:
        with GifImagePlugin.GifImageFile(path) as image:
            return bool(image.is_animated)
    except Exception:  # the picture reader will say what is wrong
        return False


def read(source: Source) -> tuple[Content, Format]:
    """Read any file, or raise an error that names it, the cause and the fix."""
    path, format = source.path, identify(source.path)
    if source.variable is not None and not format.has_variables:
        raise UsageError(f"{path} is {format.name}, which has no variables: leave out the name")
    reader = format.load("video.reader.read" if is_clip(path, format) else format.reader)
    try:
        with warnings.catch_warnings(action="ignore"):
            return _without_copies(reader(source)), format
    except UnreadableFileError:  # a clip's reader names its file itself
        raise
    except TrbuError as error:
        raise type(error)(Message("cannot read {path}: {why}", path=path, why=error)) from error
    except MemoryError as error:
        raise cannot_read(path, "it does not fit in memory: cut it into parts") from error
    except Exception as error:  # decoders raise every kind of error on damaged data
        if isinstance(error, NotImplementedError | ImportError) or "support" in str(error):
            why = f"this kind of {format.name} cannot be read ({error}): save it in a plainer way"
            raise cannot_read(path, why) from error
        raise damaged(path, format, error) from error


def _without_copies(content: Content) -> Content:
    """Without the copies of a picture in the metadata that goes to other formats."""
    if content.metadata != Metadata() and content.axes:
        from trbu_cli.io.metadata.embedded import Eraser

        eraser = Eraser.of(content)
        content.metadata = eraser.metadata(content.metadata)
        content.notes = list(dict.fromkeys([*content.notes, *eraser.notes]))
    return content


def split_name(path: Path) -> tuple[str, str]:
    """A file's stem and extension, which may have two parts, as `.fits.gz` has."""
    double = "".join(path.suffixes[-2:])
    suffix = double if double.lower() in SUFFIXES else path.suffix
    return path.name.removesuffix(suffix), suffix


def names_an_array(path: Path) -> bool:
    suffix = split_name(path)[1].lower()
    return any(format.is_array and suffix in format.suffixes for format in FORMATS)


def names_a_clip(path: Path) -> bool:
    """Whether an output's name asks for a video, or for a folder of frames."""
    return not path.suffix or os.path.isdir(path) or format_for(path) in VIDEOS


def format_for(path: Path) -> Format:
    """The format that an output's extension asks for."""
    for format in FORMATS:
        if split_name(path)[1].lower() in format.suffixes:
            return format
    suffixes = " ".join(format.suffixes[0] for format in FORMATS)
    raise UsageError(f"the output {path} names no format: end it in one of {suffixes}")


def open_decompressed(path: Path) -> io.BufferedIOBase:
    """The file's bytes, through gzip if it is compressed."""
    with path.open("rb") as file:
        is_gzip = file.read(len(GZIP)) == GZIP
    return gzip.open(path) if is_gzip else path.open("rb")


def _has_user_block(path: Path) -> bool:
    """HDF5 may start after 512, 1024, 2048... bytes of anything."""
    with path.open("rb") as file:
        for power in range(9, path.stat().st_size.bit_length()):
            file.seek(1 << power)
            if re.match(HDF5.signature, file.read(8)):
                return True
    return False


def _decompressed_start(path: Path) -> bytes:
    try:
        with gzip.open(path) as file:
            return file.read(_START_BYTES)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise cannot_read(path, f"it is damaged gzip ({error}): copy it again") from error


class UnreadableFileError(InputError):
    """Its message already names the file."""


def cannot_read(path: Path, why: str | InputError) -> InputError:
    return UnreadableFileError(Message("cannot read {path}: {why}", path=path, why=why))


def damaged(path: Path, format: Format, detail: object) -> InputError:
    why = f"it is truncated or damaged {format.name} ({detail}): copy or export it again"
    return cannot_read(path, why)


def _named(name: str) -> Format:
    return next(each for each in FORMATS if each.name == name)
