"""Reading a delimited text file as a capture."""

import itertools
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from app.captures.columns import with_clocks, with_unique_names
from app.captures.model import MAX_ROWS, Capture, Channel, Progress
from app.captures.names import signal_of
from app.captures.text.cells import is_text, split
from app.captures.text.header import Header, read_header
from app.captures.text.lines import Block, blocks
from app.captures.text.radix import in_decimal
from app.captures.text.rows import RowParser
from app.captures.text.shape import Shape, find_shape
from app.captures.text.spool import Spool, SpooledColumn
from app.errors import InputError

_MEMORY_BYTES = 32 * 1024**2
_EARLIER_LINES = 50


def read_table(path: Path, stack: ExitStack, progress: Progress) -> Capture:
    with closing(blocks(path, progress)) as remaining:
        return read_blocks(remaining, str(path), stack)


def read_blocks(remaining: Iterator[Block], source: str, stack: ExitStack) -> Capture:
    notes: list[str] = []
    remaining = in_decimal(remaining, notes)
    head = next(remaining, Block(1, [], False))
    shape = _with_decimal_commas_checked(find_shape(head.lines, source), head.lines, source)
    header = read_header(head.lines, shape, source)
    columns = [column for column in header.headings if column not in shape.textual]
    parser = RowParser(shape, columns, max([*header.headings, *shape.textual]) + 1, source)
    spool = Spool(stack.enter_context(tempfile.SpooledTemporaryFile(_MEMORY_BYTES)), len(columns))  # noqa: SIM115
    earlier: list[str] = []
    for block in itertools.chain([Block(shape.start + 1, head.lines[shape.start :], head.unfinished)], remaining):
        lines = block.lines
        earlier = (earlier + lines[-_EARLIER_LINES:])[-_EARLIER_LINES:]
        if block.unfinished and parser.is_cut(lines[-1], earlier[:-1]):
            notes.append(f"The last line is cut short and was left out: {lines.pop()[:60]!r}")
        spool.append(parser.parse(lines, block.first_line))
        if spool.rows > MAX_ROWS:
            raise InputError(f"{source}: has more than the limit of {MAX_ROWS:,} rows; save a shorter stretch")
    capture = _as_capture(header, columns, spool)
    texts = [header.headings[column].name for column in shape.textual if column in header.headings]
    capture.warnings += header.warnings + notes + parser.warnings
    capture.warnings += [f"Columns of text are left out: {', '.join(texts)}"] if texts else []
    return capture


def _with_decimal_commas_checked(shape: Shape, lines: list[str], source: str) -> Shape:
    """Unquoted decimal commas look like delimiters, and give more whole numbers than there are names."""
    rows = lines[shape.start : shape.start + 50]
    if shape.delimiter != "," or any(re.search('[."]', row) for row in rows):
        return shape
    above = [split(line, ",") for line in lines[: shape.start] if line.strip(", ")]
    if not above or not any(map(is_text, above[-1])) or len(above[-1]) > shape.numeric[-1]:
        return shape
    if len(above[-1]) == 1 and shape.numeric == [0, 1]:
        return replace(shape, delimiter=";", decimal=",", numeric=[0])
    if len(above[-1]) == 1:
        return shape
    raise InputError(
        f"{source}: line {shape.start + 1} has more cells than there are names, as if commas were both delimiter and "
        "decimal mark; save it with semicolons between the columns, or with decimal points"
    )


def _as_capture(header: Header, columns: list[int], spool: Spool) -> Capture:
    channels = []
    for index, column in enumerate(columns):
        heading, values = header.headings[column], SpooledColumn(spool, index)
        if spool.filled[index]:
            channels.append(
                Channel(heading.name or f"column {column + 1}", heading.unit, values, heading.clock, heading.aliases)
            )
        elif signal_of(heading.name) not in (None, "t"):
            header.warnings.append(f"Column '{heading.name}' is empty and is left out")
    if header.counted and spool.filled[0]:
        clock = replace(header.counted, name=channels[0].name, stamps=channels[0].values)
        capture = Capture(header.format, [replace(channel, clock=clock) for channel in channels[1:]], channels[:1])
    else:
        capture = with_clocks(header.format, channels)
    counts = Counter(channel.name for channel in capture.channels)
    capture.warnings += [
        f"{count} columns are headed '{name}', so none is recognised by it; the second is named '{name} #2'"
        for name, count in counts.items()
        if count > 1
    ]
    capture.channels = with_unique_names(capture.channels, [""] * len(capture.channels))
    return capture
