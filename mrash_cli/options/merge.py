"""Options of ``mrash merge``."""

from dataclasses import dataclass

from mrash_cli.options.common import RunOptions
from mrash_cli.options.parsing import option, paths


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MergeOptions(RunOptions):
    shards: tuple[str, ...] = option(
        (),
        paths,
        "SHARD...",
        "Name each shard by its --out, its model or its cv.json.",
        common=True,
    )
