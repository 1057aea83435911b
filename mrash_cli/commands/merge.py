"""``mrash merge``: the shards of a fit or of cv, joined into what one run would have written."""

import os
import shutil
from collections import Counter
from pathlib import Path
from typing import Any

from mrash_cli.errors import InputError
from mrash_cli.io.output import write_json
from mrash_cli.io.text import unreadable
from mrash_cli.model.file import model_path, model_prefix, read_model
from mrash_cli.model.fitted import Model
from mrash_cli.model.optional_tables import ENRICHMENT, FITTED, file_checksum, refuse_to_overwrite
from mrash_cli.model.tables import CV_RESULTS, CV_TABLE, fit_files, write_model_files
from mrash_cli.options.merge import MergeOptions
from mrash_cli.run.provenance import read_results
from mrash_cli.run.session import session


def merge(options: MergeOptions) -> None:
    if not options.shards:
        raise InputError("Name the shards to merge, as in: mrash merge part1 part2 --out all")
    with session("merge", options) as current:
        of_cv = _is_cv(options.shards[0])
        if of_cv:
            prefixes = [name.removesuffix(CV_RESULTS) for name in options.shards]
            paths = [Path(prefix + CV_RESULTS) for prefix in prefixes]
            table = CV_TABLE
            files = [CV_TABLE, CV_RESULTS]
        else:
            paths = [model_path(name) for name in options.shards]
            prefixes = [model_prefix(path) for path in paths]
            table = FITTED
            files = fit_files(sumstats=False, annot=False, joint=False)
        tables = [Path(prefix + table) for prefix in prefixes]
        outputs = current.required_outputs(files, [*paths, *tables])
        runs = [_read(path, of_cv) for path in paths]
        shards = [
            _shard_of(run, path, own_table)
            for run, path, own_table in zip(runs, paths, tables, strict=True)
        ]
        _check_whole(shards, paths)
        order = sorted(range(len(shards)), key=lambda k: shards[k]["index"])

        merged = {key: value for key, value in runs[order[0]].items() if key != "shard"}
        merged["options"] = merged["options"] | {"shard": None, "out": options.out}
        for key in ("skipped", "traits"):
            merged[key] = {name: value for k in order for name, value in runs[k][key].items()}
        if not merged["traits"]:
            raise InputError("No shard holds a fitted trait. Their logs give the reasons.")
        if merged["options"].get("annot") and not of_cv:
            refuse_to_overwrite(outputs, [ENRICHMENT])
        with outputs:
            _join_tables([tables[k] for k in order], outputs.path(table))
            if of_cv:
                write_json(outputs.path(CV_RESULTS), merged)
            else:
                write_model_files(outputs, Model(merged.pop("traits"), merged))


def _is_cv(name: str) -> bool:
    """Whether this shard is one of cv. A prefix that has a model too means the model."""
    has_only_cv = os.path.isfile(name + CV_RESULTS) and not model_path(name).is_file()
    return has_only_cv or name.endswith(CV_RESULTS)


def _read(path: Path, of_cv: bool) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"{path}: no such shard. Give each shard's --out.")
    if of_cv:
        return read_results(str(path))
    model = read_model(path)
    return model.run | {"traits": model.traits}


def _join_tables(tables: list[Path], path: Path) -> None:
    with open(path, "wb") as joined:
        for table in tables:
            with open(table, "rb") as part:
                if table is not tables[0]:
                    part.readline()
                shutil.copyfileobj(part, joined)


def _shard_of(run: dict[str, Any], path: Path, table: Path) -> dict[str, Any]:
    """The run's record of which shard it is, once its table is found to belong to it."""
    if "shard" not in run:
        raise InputError(f"{path} is not a shard: it was fitted without --shard.")
    try:
        checksum = file_checksum(table)
    except OSError as error:
        raise unreadable(table, error) from error
    if checksum != run["shard"]["table"]:
        raise InputError(f"{table} was not written with {path}. Fit that shard again.")
    return dict(run["shard"])


def _check_whole(shards: list[dict[str, Any]], paths: list[Path]) -> None:
    """Stop unless the shards come from one command, and each is there exactly once."""
    count = shards[0]["count"]
    for shard, path in zip(shards, paths, strict=True):
        if shard["count"] != count:
            raise InputError(
                f"{path} is one of {shard['count']} shards, {paths[0]} one of {count}."
            )
        if shard["run"] != shards[0]["run"]:
            raise InputError(
                f"{path} and {paths[0]} come from different inputs, options or versions. "
                "Fit every shard with the same command."
            )
    given = Counter(shard["index"] for shard in shards)
    for index in range(1, count + 1):
        if given[index] != 1:
            fault = "is given twice" if given[index] else "is missing"
            raise InputError(f"Shard {index}/{count} {fault}. Name each shard once.")
