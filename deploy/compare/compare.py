"""Runs the same loads against Unknot and its peers, in turns, and prints tables in Markdown."""

import argparse
import collections
import contextlib
import json
import os
import pathlib
import re
import statistics
import subprocess
import sys
import time

from servers import STARTERS, Server
from tables import EXTRA_TABLES, MILLION, TABLES, Table

# One figure a round, for each side and load.
Figures = dict[tuple[str, str], list[float]]


def bench(table: Table, server: Server, words: str, seconds: float) -> dict[str, float]:
    done = subprocess.run([*table.program, *words.split(), "--json", "--target", server.target,
                           "--servers", server.address, "--duration", str(seconds),
                           "--warm-up", str(seconds * table.warm_up)],
                          stdout=subprocess.PIPE, env={**os.environ, "UNKNOT_TLS": server.tls})
    if done.returncode != 0:
        raise SystemExit(done.returncode)
    result: dict[str, float] = json.loads(done.stdout)["results"][0]
    return result


def measure(table: Table, server: Server, words: str, seconds: float) -> float:
    memory, cpu = server.memory_bytes("VmRSS"), server.cpu_seconds()
    if table.figure == "cpu":
        time.sleep(seconds)
        return (server.cpu_seconds() - cpu) / seconds * 100
    result = bench(table, server, words, seconds)
    if table.figure == "bytes":
        return (server.memory_bytes("VmHWM") - memory) / MILLION
    return result[table.figure]


def run_table(table: Table, rounds: int, seconds: float) -> Figures:
    """The sides take turns, forwards and backwards, so that a slow minute is slow for all."""
    figures: Figures = collections.defaultdict(list)
    names = {side.partition(":")[0] for side in table.sides.values()}
    with contextlib.ExitStack() as stack:
        servers = {name: stack.enter_context(STARTERS[name]()) for name in names}
        for number in range(1 if table.is_steady else rounds):
            for load, words in table.loads.items():
                for side in list(table.sides)[::-1 if number % 2 else 1]:
                    name, _, more = table.sides[side].partition(":")
                    figures[side, load].append(measure(table, servers[name], words + more, seconds))
    return figures


def format_figure(figure: str, value: float) -> str:
    value = float(f"{value:.3g}")
    if figure.endswith("_us"):
        return f"{value / 1000:,g} ms"
    return f"{value:,.0f}" if value >= 100 else f"{value:g}"


def format_ratio(above: list[float], below: list[float]) -> str:
    ratios = [mine / theirs for mine, theirs in zip(above, below) if theirs]
    return f"{statistics.median(ratios):.2f}" if ratios else ""


def format_table(table: Table, figures: Figures) -> str:
    loads = list(table.loads)
    rows = [[table.title, *loads]]
    for side in table.sides:
        medians = [statistics.median(figures[side, load]) for load in loads]
        rows.append([side, *(format_figure(table.figure, median) for median in medians)])
    for above, below in table.ratios:
        rows.append([f"*{above} ÷ {below}*",
                     *(format_ratio(figures[above, load], figures[below, load]) for load in loads)])
    for side in table.sides if table.base_load else []:
        base = figures[side, table.base_load]
        rows.append([f"*{side} ÷ itself with {table.base_load}*",
                     *(format_ratio(figures[side, load], base) for load in loads)])
    lines = [f"| {' | '.join(row)} |\n" for row in rows]
    return "".join([lines[0], "|---" + "|--:" * len(loads) + "|\n", *lines[1:]])


def put_into(page: pathlib.Path, name: str, text: str) -> None:
    """Replaces the table under the page's `<!-- name -->`, if it has one."""
    mark = f"<!-- {name} -->\n"
    page.write_text(re.sub(mark + r"(\|.*\n)*", lambda _: mark + text, page.read_text()))


def main() -> None:
    known = TABLES | EXTRA_TABLES
    parser = argparse.ArgumentParser(prog="compare.sh", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", default=list(TABLES),
                        help=f"of {', '.join(TABLES)} (the default), {', '.join(EXTRA_TABLES)}")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each (default 3)")
    parser.add_argument("--seconds", type=float, default=1, help="for each run (default 1)")
    parser.add_argument("--into", type=pathlib.Path, metavar="PAGE",
                        help="also replace the tables in this page, such as docs/performance.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(known):
        parser.error(f"no table {', '.join(sorted(unknown))}: choose from {', '.join(known)}")
    if arguments.rounds < 1 or not arguments.seconds > 0:
        parser.error("--rounds and --seconds must be above 0")
    if arguments.into and not arguments.into.is_file():
        parser.error(f"there is no page {arguments.into}")
    for name in arguments.tables:
        print(f"Measuring {name}...", file=sys.stderr)
        figures = run_table(known[name], arguments.rounds, arguments.seconds)
        text = format_table(known[name], figures)
        print(text, flush=True)
        if arguments.into:
            put_into(arguments.into, name, text)


if __name__ == "__main__":
    main()
