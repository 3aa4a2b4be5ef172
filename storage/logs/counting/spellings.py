"""The many ways in which sites and warehouses write one id, one time or one offer."""

import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags
from storage.columns import numbers, whole
from storage.logs.counting.database import connect
from storage.reading import dates
from storage.reading.grid import may_hold
from storage.reading.header import plain_name

TIME = pa.timestamp("us")
"""Times are kept in UTC, with no zone."""

_NOTHING = pa.array(["", "-", "null", "none", "nan", "nat", "na", "n/a", "#n/a", "<na>", "\\n"])
_NO_PURCHASE = {
    "none", "nothing", "null", "nopurchase", "nobuy", "nosale", "nochoice", "nooffer", "nothanks",
    "noancillary", "noancillaries", "noextras", "noneofthese", "noneoftheabove", "outside",
    "outsidegood", "outsideoption", "optout", "decline", "declined", "skip", "n/a", "#n/a",
}  # fmt: skip
_INVISIBLE_ENDS = r"^[\pZ\pC]+|[\pZ\pC]+$|\p{Cf}"
_HAS_NO_CASE = r"^\{?[[:xdigit:]-]{16,}\}?$|@"
_UUID = r"^\{?(\w{8})-(\w{4})-(\w{4})-(\w{4})-(\w{12})\}?$"

_TIMES = r"""
WITH written AS (
    SELECT position, trim(text) AS text, try_cast(text AS DOUBLE) AS number,
        trim(text).regexp_replace(' ?(?:UTC|GMT)? ?([-+]\d\d):?(\d\d)$', '\1:\2')
            .regexp_replace('([T ]\d\d:\d\d)([-+Z])', '\1:00\2') AS joined
    FROM cells
), parsed AS (
    SELECT position, CASE
        WHEN number >= 1e8 THEN try(make_timestamp(
            (number * 1000 ** (2 - floor((log10(number) - 8) / 3)))::BIGINT))
        ELSE coalesce(
            try(joined::TIMESTAMPTZ::TIMESTAMP),
            try_strptime(joined, ['%d-%b-%y %I.%M.%S.%n %p', '%d-%b-%Y %H:%M:%S', '%Y%m%d',
                '%Y%m%dT%H%M%SZ', '%a, %d %b %Y %H:%M:%S GMT'])::TIMESTAMP)
        END AS time
    FROM written
)
SELECT if(year(time) BETWEEN 1900 AND 9000, time, NULL) FROM parsed ORDER BY position
"""


def ids(cells: pa.Array) -> pa.Array:
    """Ids as text, less what an export adds or changes. One with nothing visible is null.

    Capitals tell ids apart, except in hexadecimal ids and e-mail addresses.
    """
    if pa.types.is_floating(cells.type):
        is_whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 2.0**63))
        whole_numbers = pc.if_else(is_whole, cells, None).cast(pa.int64(), safe=False)
        others = pc.if_else(pc.or_(is_whole, pc.is_nan(cells)), None, cells)
        return pc.coalesce(whole_numbers.cast(pa.string()), others.cast(pa.string()))
    if cells.type != pa.string():
        return cells.cast(pa.string())
    if pc.ascii_is_printable(cells).false_count:
        cells = pc.replace_substring_regex(cells, _INVISIBLE_ENDS, "")
    text = without_point_zero(pc.ascii_trim_whitespace(cells))
    if not (lower := pc.ascii_lower(text)).equals(text):
        text = pc.if_else(pc.match_substring_regex(text, _HAS_NO_CASE), lower, text)
    length = pc.binary_length(text)
    if pc.is_in(length, pa.array([36, 38], length.type)).true_count:
        bare = pc.ascii_trim(pc.replace_substring(text, "-", ""), "{}")
        text = pc.if_else(pc.match_substring_regex(text, _UUID), bare, text)
    return pc.if_else(pc.equal(length, 0), None, text)


def without_point_zero(text: pa.Array) -> pa.Array:
    """`123.0` as `123`, which it was before a column with a blank in it became floats."""
    if not may_hold(pa.chunked_array([text]), "."):
        return text
    return pc.replace_substring_regex(text, r"^(-?[0-9]+)\.0$", r"\1")


def is_nothing(cells: pa.Array) -> Flags:
    """Whether each cell is blank, or a program's word for that."""
    if cells.type != pa.string():
        return numbers(cells.is_null(nan_is_null=True))
    return numbers(pc.is_in(pc.ascii_lower(cells.fill_null("")), _NOTHING))


def times(cells: pa.ChunkedArray) -> pa.Array:
    """Times in UTC, and null for each cell that is none. `01/02/2026` could be two days."""
    known = dates.parse_all(cells, pa.timestamp("us", "UTC"))
    if known is not None:
        time = whole(known.cast(TIME))
        year = pc.year(time)
        return pc.if_else(pc.and_(pc.greater(year, 1899), pc.less(year, 9001)), time, None)
    text = cells.cast(pa.string())
    text = pc.if_else(pc.match_substring_regex(text, r"^\s*\d\d?[-/.]\d\d?[-/.]"), None, text)
    with connect() as database:
        database.register("cells", pa.table({"position": pa.arange(0, len(text)), "text": text}))
        return whole(database.execute(_TIMES).to_arrow_table().column(0))


def offer_name(text: str) -> str | None:
    """An offer with its ancillaries in order, so that `seat + bag` is `bag+seat`.

    It is None for a dash, or a word such as `none`, which stand for buying nothing.
    """
    word = plain_name(text).replace("_", "").strip("()[]<>\u2013\u2014")
    if not word or word in _NO_PURCHASE:
        return None
    return "+".join(sorted((part.strip() for part in text.split("+")), key=str.lower))
