"""``mrash merge``: the shards of a fit, joined into what one run would have written."""

import shutil
from collections import Counter
from pathlib import Path
from typing import Any

from mrash_cli.errors import InputError
from mrash_cli.io.model import Model, model_path, model_prefix, read_model
from mrash_cli.io.text import unreadable
from mrash_cli.options.others import MergeOptions
from mrash_cli.tasks.model_files import FIT_FILES, FITTED, file_checksum, write_model_files
from mrash_cli.tasks.session import session


def merge(options: MergeOptions) -> Model:
    if not options.shards:
        raise InputError("Name the shards to merge, as in: mrash merge part1 part2 --out all")
    with session("merge", options) as current:
        paths = [model_path(name) for name in options.shards]
        fitted = [Path(model_prefix(path) + FITTED) for path in paths]
        outputs = current.required_outputs(FIT_FILES, [*paths, *fitted])
        models = [read_model(path) for path in paths]
        shards = [_shard_of(*files) for files in zip(models, paths, fitted, strict=True)]
        _check_whole(shards, paths)
        order = sorted(range(len(shards)), key=lambda k: shards[k]["index"])

        run = {key: value for key, value in models[order[0]].run.items() if key != "shard"}
        run["options"] = run["options"] | {"shard": None, "out": options.out}
        merged = Model({}, run | {"skipped": {}})
        with outputs, open(outputs.path(FITTED), "wb") as joined:
            for k in order:
                merged.traits.update(models[k].traits)
                merged.run["skipped"].update(models[k].run["skipped"])
                with open(fitted[k], "rb") as part:
                    if k != order[0]:
                        part.readline()
                    shutil.copyfileobj(part, joined)
            if not merged.traits:
                raise InputError("No shard holds a fitted trait. Their logs give the reasons.")
            write_model_files(outputs, merged)
        return merged


def _shard_of(model: Model, path: Path, fitted: Path) -> dict[str, Any]:
    if "shard" not in model.run:
        raise InputError(f"{path} is not a shard: it was fitted without --shard.")
    try:
        checksum = file_checksum(fitted)
    except OSError as error:
        raise unreadable(fitted, error) from error
    if checksum != model.run["shard"]["fitted"]:
        raise InputError(f"{fitted} was not written with {path}. Fit that shard again.")
    return dict(model.run["shard"])


def _check_whole(shards: list[dict[str, Any]], paths: list[Path]) -> None:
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
