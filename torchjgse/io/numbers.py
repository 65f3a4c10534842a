"""Turn cells into numbers, however they are spelt."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from torchjgse.exceptions import quote_names
from torchjgse.io.log import quote_all
from torchjgse.io.request import Request
from torchjgse.io.vocabulary import MISSING

# One mark before three digits, as in 1,234, may be a decimal mark or may group thousands.
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MARKED = r"[-+]?\d*[.,][\d.,]*\d"
_SPELLINGS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[, ']\d\d\d?)*[, ']\d{3})\.\d+|\d{1,3}(?:,\d{3})+"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[. ']\d{3})+),\d+|\d{1,3}(?:\.\d{3})+"),
}
_WITH_UNIT = re.compile(r"([-+\u2212]?\d(?:[\d.,]*\d)?)\s?((?:°|[^\W\d_])[^\d\s]{0,7}[23]?)")
_TICKS = (
    {"yes": 1, "no": 0},
    {"y": 1, "n": 0},
    {"checked": 1, "unchecked": 0},
    {"on": 1, "off": 0},
)


def detect_decimal(cells: Iterable[str], request: Request) -> str | None:
    """The decimal mark that most of the cells prove, or None if none proves either."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        digits = re.sub(r"[eE][-+]?\d+$", "", re.sub(r"\s", " ", cell).strip(" +-()%$€£\u2212"))
        if not _EITHER.fullmatch(digits):
            for mark, spelling in _SPELLINGS.items():
                votes[mark] += bool(spelling.fullmatch(digits))
        if abs(votes["."] - votes[","]) > 200:
            break
    if votes[","] > votes["."]:
        request.decide("Took the comma as the decimal mark.")
        return ","
    return "." if votes["."] else None


def as_text(column: pd.Series) -> pd.Series:
    """The cells as trimmed strings, with "" for those that hold nothing."""
    return column.astype(object).where(column.notna(), "").astype(str).str.strip()


def to_numbers(column: pd.Series, decimal: str | None) -> pd.Series:
    """A column as floats, with NaN for each cell that is not a number."""
    if column.dtype.kind in "fiub":
        return column.astype(np.float64)
    codes, cells = pd.factorize(as_text(column))
    return pd.Series(_parse(pd.Series(cells, dtype=object), decimal)[codes], index=column.index)


def _parse(cells: pd.Series, decimal: str | None) -> np.ndarray:
    group = r"\." if decimal == "," else "," if decimal == "." else " "
    text = cells.str.normalize("NFKC").str.lower().str.replace("\N{MINUS SIGN}", "-")
    text = text.str.replace(r"^([-(]?)[$€£¥] ?| ?[%€]$", r"\1", regex=True)
    text = text.str.replace(r"^\((.+)\)$|^(.+)-$", r"-\1\2", regex=True)
    grouped = text.str.match(
        rf"[-+]?[1-9]\d{{0,2}}(?:(?:{group}|[ '])\d\d\d?)*(?:{group}|[ '])\d{{3}}\b"
    )
    text = text.where(~grouped, text.str.replace(rf"{group}|[ ']", "", regex=True))
    if decimal == ",":
        # Swapping the marks makes a stray decimal point fail, as a stray comma does otherwise.
        text = text.str.translate(str.maketrans(",.", ".,"))
    text = text.where(text != "true", "1").where(text != "false", "0")
    valid = text.str.fullmatch(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)")
    return text.where(valid, "nan").to_numpy(dtype=object).astype(np.float64)


def decode_columns(frame: pd.DataFrame, decimal: str | None, request: Request) -> pd.DataFrame:
    """Turn into numbers the columns of Yes and No, and those with one unit in every cell."""
    missing, decoded = MISSING.union(request.missing), {}
    for name, dtype in frame.dtypes.items():
        if dtype.kind != "O" or name in (*request.group, *request.day, *request.name):
            continue
        spelt = (str(cell).strip() for cell in frame[name].dropna())
        first = next((cell for cell in spelt if cell not in missing), "")
        ticks = next((ticks for ticks in _TICKS if first.lower() in ticks), None)
        if name in request.exclude or not (ticks or _WITH_UNIT.fullmatch(first)):
            continue
        cells = (text := as_text(frame[name]))[~text.isin(missing)]
        if ticks:
            numbers, how = cells.str.lower().map(ticks), "as 1 for {} and 0 for {}".format(*ticks)
        else:
            parts = cells.str.extract(f"^{_WITH_UNIT.pattern}$")
            mark = decimal or detect_decimal(parts[0].dropna(), request)
            numbers = to_numbers(parts[0], mark).where(parts[1] == parts[1].iloc[0])
            how = f"as numbers, without the unit {parts[1].iloc[0]!r}"
        if numbers.notna().all() and (numbers.nunique() > 1 or name in request.columns):
            request.decide(f"Read {name!r} {how}.")
            decoded[name] = numbers.astype(np.float64)
    return frame.assign(**decoded) if decoded else frame


def read_values(frame: pd.DataFrame, decimal: str | None, request: Request) -> pd.DataFrame:
    """The columns that hold numbers, as one float64 block. Columns of text are left out."""
    values = np.empty(frame.shape, order="F")
    plain = np.array([dtype.kind in "fiub" for dtype in frame.dtypes], dtype=bool)
    values[:, plain] = frame.iloc[:, plain].to_numpy(np.float64, na_value=np.nan)
    kept = np.ones(frame.shape[1], dtype=bool)
    if not plain.all():
        # All at once, because pandas' string methods have a high cost per call.
        spelt = frame.iloc[:, ~plain]
        cells = as_text(pd.Series(spelt.to_numpy(object).ravel()))
        cells = cells.where(~cells.isin(MISSING.union(request.missing)), "")
        numbers = to_numbers(cells, decimal).to_numpy().reshape(spelt.shape)
        faulty = np.isnan(numbers) & (cells != "").to_numpy().reshape(spelt.shape)
        values[:, ~plain] = numbers
        mixed = [
            (
                spelt.iloc[:, position][faulty[:, position]].astype(str).str.strip(),
                numbers[:, position],
            )
            for position in np.flatnonzero(faulty.any(axis=0))
        ]
        _refuse_strangers([cells for cells, rest in mixed if not _is_text(cells, rest, request)])
        kept[~plain] = ~faulty.any(axis=0)
    if not kept.all():
        request.decide(f"Left out the text in {quote_names(frame.columns[~kept])}.")
        request.left_out.update(dict.fromkeys(frame.columns[~kept], "text"))
        values = values[:, kept]
    if request.missing:
        codes = pd.Series(request.missing)
        values[np.isin(values, to_numbers(codes, ".").fillna(to_numbers(codes, decimal)))] = np.nan
    return pd.DataFrame(values, index=frame.index, columns=frame.columns[kept], copy=False)


def _is_text(strangers: pd.Series, numbers: np.ndarray, request: Request) -> bool:
    """Whether a column with these cells among its numbers was never meant to be all numbers."""
    n_numbers = np.count_nonzero(~np.isnan(numbers))
    wanted = strangers.name in request.columns or strangers.name == request.field
    # One word many times over, among numbers, is a code for a missing value.
    if wanted or strangers.str.fullmatch(_MARKED).all() or n_numbers >= strangers.nunique():
        return False
    if n_numbers or strangers.str.match(r"\W*\d[\d.,]* ?(?:[^\d:/-][^\d:-]*)?$").all():
        request.doubt(
            f"Column {strangers.name!r} mixes numbers and text, such as "
            f"{strangers.iloc[0][:40]!r}, so it is not a node; mend it or exclude it."
        )
    return True


def _refuse_strangers(columns: list[pd.Series]) -> None:
    """Name the cells that are no numbers, in all columns at once."""
    if not columns:
        return
    first = columns[0]
    words = pd.concat(columns).str[:40].unique()
    more = f", nor {quote_names(words[1:], 20)}" if len(words) > 1 else ""
    where = f", in {quote_all(column.name for column in columns)}" if columns[1:] else ""
    remedy = (
        "set the decimal option to '.' or ','"
        if re.fullmatch(_MARKED, first.iloc[0])
        else "mend such cells, list them in the missing option, or exclude their columns"
    )
    raise ValueError(
        f"cannot read {words[0]!r} as a number ({first.index.name} {first.index[0]}, column "
        f"{first.name!r}){more}{where}; {remedy}"
    )
