"""Currency signs in cells. Amounts are never converted, so a sign that does not fit is noticed."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.reading.faults import Faults
from storage.reading.rows import Rows

_DOLLARS = "ARS AUD BRL CAD CLP COP CUP CVE DOP HKD MOP MXN NIO TOP TWD UYU WST"
_CURRENCIES = {
    "€": "EUR", "£": "GBP EGP FKP GIP LBP SHP SSP SYP", "¥": "JPY CNY", "円": "JPY",
    "₹": "INR", "₩": "KRW KPW", "฿": "THB", "₫": "VND", "₱": "PHP", "₺": "TRY", "₽": "RUB",
    "₪": "ILS", "₦": "NGN", "₴": "UAH", "kr": "DKK ISK NOK SEK", "Fr": "CHF XAF XOF XPF",
    "Rs": "INR LKR MUR NPR PKR SCR", "zł": "PLN", "Kč": "CZK", "Ft": "HUF", "Rp": "IDR",
    "RM": "MYR", "R": "ZAR", "R$": "BRL", "NT$": "TWD", "元": "CNY TWD",
}  # fmt: skip


def sign_fits(sign: str, currency: str) -> bool:
    """Whether `$`, `US$` or `USD`, say, is a way to write a currency."""
    sign = sign.removesuffix(".")
    if sign in _CURRENCIES:
        return currency in _CURRENCIES[sign].split()
    if sign == "$":
        return currency.endswith("D") or currency in _DOLLARS.split()
    return currency.startswith(sign) if sign.isalpha() else currency.startswith(sign[:-1])


def notice_foreign_signs(
    rows: Rows, column: str, row: NDArray[np.integer], currency: pa.Array, faults: Faults
) -> None:
    """Notice the cells of `column` whose sign is not their currency's: row[i] is in currency[i]."""
    if column not in rows.signs:
        return
    cells = pa.table({"sign": rows.signs[column].take(row), "currency": currency, "row": row})
    kinds = cells.filter(pc.field("sign").is_valid()).group_by(["sign", "currency"], False)
    for kind in kinds.aggregate([("row", "min"), ("row", "count_distinct")]).to_pylist():
        if not sign_fits(kind["sign"], kind["currency"]):
            others = kind["row_count_distinct"] - 1
            more = f" and {others:,} more" if others else ""
            faults.notice(
                f"{rows.place(kind['row_min'], column)}{more}: "
                f"written in {kind['sign']}, but read as {kind['currency']} and not converted. "
                "If that is wrong, change the context's currency."
            )
