"""This tree beside release 1.0.0."""

import itertools
import os
import tempfile
import timeit

import numpy as np
from support import COMMAND

from benchmarks import running
from benchmarks.running import (
    OUT,
    case,
    in_turn,
    per_iteration,
    release,
    row,
    shape,
    timed,
    training,
    words,
)
from mrash_cli.engine.kernels.instruction_sets import NAME


def programs():
    return release(), COMMAND


def show(label, ours, theirs):
    row(label, f"{ours}; 1.0.0 {theirs}", f"{theirs.seconds / ours.seconds:.1f} times as fast")


def compare(label, command, *arguments):
    theirs, ours = in_turn(*(words(command, *arguments, program=own) for own in programs()))
    show(label or f"Default fit, {shape()}", ours, theirs)
    return ours


def sweep(arguments):
    prefix, options = case(arguments.tall, 60_000, 20_000)
    theirs, ours = (
        per_iteration(prefix, *options, "--threads", 1, iterations=40, program=own)[0]
        for own in programs()
    )
    measured = f"{1e3 * ours:.0f} ms; 1.0.0 {1e3 * theirs:.0f} ms"
    row(f"One sweep, one thread, {NAME}, {shape()}", measured, f"{theirs / ours:.1f} times as fast")
    memory, size = np.ones(1 << 27, np.uint64), os.path.getsize(f"{prefix}.bed")
    limit = memory.nbytes / min(timeit.repeat(memory.max, number=1, repeat=5))
    measured = f"{size / ours / 1e9:.1f} GB/s; only reading {limit / 1e9:.1f} GB/s"
    row("Its packed bytes", measured, f"{size / ours / limit:.0%} of the limit")


def fits(arguments):
    prefix, options = case(arguments.small, 1400, 10_000)
    compare("", "fit", prefix, *options)
    for text in arguments.cohort or [None]:
        prefix, options = case(text, 10_000, 30_000)
        compare("", "fit", prefix, *options, *training(prefix))
    prefix, options = case(arguments.tall, 60_000, 20_000)
    compare("", "fit", prefix, *options)


def big(arguments):
    prefix, options = case(arguments.big, 100_000, 100_000)
    theirs, ours = in_turn(
        words("fit", prefix, *options, "--out", f"{OUT}.old", program=release()),
        words("fit", prefix, *options),
    )
    show(f"Default fit, {shape()}", ours, theirs)
    compare("`predict` on it", "predict", prefix, "--model", f"{OUT}.old")


def genes(arguments):
    source, _ = case(arguments.cohort and arguments.cohort[0], 10_000, 30_000)
    prefix, table, examples = running.expression(source, 1000)
    options = "--pheno", table, "--cis-window", 1_500_000
    ours = compare("1,000 genes, 500 × 3,000 each", "fit", prefix, *options)
    if running.has_glmnet():
        theirs = 1000 * np.mean([running.glmnet_seconds(*example) for example in examples])
        measured = f"`cv.glmnet` {theirs:.0f} s, from five genes"
        row("The same", measured, f"{theirs / ours.seconds:.0f} times as fast")


def start(arguments):
    row("`mrash --help`", f"{timed(*COMMAND, '--help').seconds:.2f} s", "")
    prefix, options = case(arguments.small, 1400, 10_000)
    with tempfile.NamedTemporaryFile() as file:  # No cache can be made below a file.
        kinds = itertools.product(programs(), (["env", f"MRASH_CACHE_DIR={file.name}/cache"], []))
        runs = in_turn(*(words("fit", prefix, *options, program=cold + own) for own, cold in kinds))
    theirs, ours = (runs[k].seconds - runs[k + 1].seconds for k in (0, 2))
    row("Compiling, in the first run", f"{ours:.1f} s; 1.0.0 {theirs:.1f} s", "")
