"""The results as records for programs, in JSON and CSV."""

import json
from collections.abc import Sequence

from trbu_cli.commands.bench.summary import ResultLine
from trbu_cli.commands.bench.trial import FORMAT_VERSION
from trbu_cli.commands.report.tables import csv_text
from trbu_cli.core.text import finite

_METRICS = ("psnr", "ssim", "re", "seconds", "cpu_seconds")


def as_json(lines: Sequence[ResultLine]) -> str:
    """Strict JSON."""
    document = {"version": FORMAT_VERSION, "results": list(map(_record, lines))}
    return json.dumps(document, allow_nan=False, indent=1) + "\n"


def as_csv(lines: Sequence[ResultLine]) -> str:
    """The same records, each with the format's version."""
    records = [{"version": FORMAT_VERSION} | _record(line) for line in lines]
    return csv_text(list(records[0]), records)


def _record(line: ResultLine) -> dict[str, object]:
    record: dict[str, object] = {
        "data": line.data,
        "mask": line.cell.mask.name,
        "rate": line.cell.mask.rate,
        "method": line.cell.method.name,
        "vdt": line.vdt,
        "step_length": line.step_length,
        "trials": len(line.rows),
        "status": line.status,
    }
    for metric in _METRICS:
        mean, deviation = line.mean_sd(metric) or (None, None)
        record |= {metric: finite(mean), f"{metric}_sd": deviation}
    per_df_m, per_df_tr = line.ratios or (None, None)
    return record | {
        "published": line.cell.published,
        "recovered": line.recovered,
        "samples_per_df_m": per_df_m,
        "samples_per_df_tr": per_df_tr,
    }
