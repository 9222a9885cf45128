"""The names of the columns that matter, and the headers that stand for them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# Earlier headers win. Left out on purpose, since real files use them for other things: `yield`,
# `lastTradeDate`, and `underlying` for the spot.
_ALIASES = {
    "kind": "kind optiontype optionkind callput putcall callorput cpflag cp pc right opttype "
    "optiontyp contracttype type flag",
    "style": "style exercisestyle optionstyle exercisetype exercise",
    "spot": "spot spotprice underlyingprice underlyinglast underlyingspot underlyingclose "
    "underlyingvalue activeunderlyingprice stockprice currentprice indexlevel indexprice s s0",
    "strike": "strike strikeprice exerciseprice strikes k",
    "maturity": "maturity years maturityyears yearstomaturity yearstoexpiry yearstoexpiration "
    "timetomaturity timetoexpiry timetoexpiration ttm tte tau t tenor",
    "days": "days dte daystoexpiry daystoexpiration daystomaturity maturitydays",
    "expiry": "expiry expiration expirydate expirationdate maturitydate expiredate expdate exdate "
    "expirydt expires exp",
    "date": "quotedatetime quotedate valuationdate pricingdate asofdate asof datadate date "
    "tradedate quotetime timestamp",
    "rate": "rate riskfreerate interestrate riskfree rfr rf r",
    "dividend": "dividend dividendyield divyield dividendrate div q",
    "barrier": "barrier barrierlevel",
    "price": "price optionprice marketprice premium mid midprice mark markprice callprice putprice",
    "bid": "bid bidprice bestbid",
    "ask": "ask askprice bestask offer offerprice bestoffer",
    "last": "last lastprice lastsale ltp settle settlement settlementprice close closeprice",
    "symbol": "contractsymbol optionsymbol occsymbol contractname contract symbol option ticker",
    "underlying": "underlyingsymbol underlyingticker ticker root underlying symbol",
}
ALIASES = {name: headers.split() for name, headers in _ALIASES.items()}
_NAME_OF = {header: name for name, headers in ALIASES.items() for header in headers}
_UNIT = re.compile(r"(?<=\w)\s*[(\[].*[)\]]\W*$|[\W_](pct|percent)\W*$")
_SIDE = re.compile(r"^\W*(calls?|puts?)[\W_]*|^\W*([cp])[ _]|[\W_](calls?|puts?)$", re.IGNORECASE)


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """A header without its case, spacing, punctuation and unit: ``Rate (%)`` gives ``rate``."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", unicodedata.normalize("NFKC", header).casefold()))


def side(header: str) -> tuple[str, str]:
    """The side that a header marks, "c", "p" or "", and the rest: ``Put Bid`` gives p and Bid."""
    match = _SIDE.search(header)
    if not match or _NAME_OF.get(key(header)) == "kind":
        return "", header
    mark = next(filter(None, match.groups()))
    return mark[0].lower(), header.replace(match[0], "", 1).strip("[] ")


def recognised(row: list[str], chosen: Iterable[str]) -> int:
    """How many different things a row would name if it were the header."""
    own = {key(header) for header in chosen if header}
    sides = [side(cell.strip()) for cell in row if len(cell) < 200]
    keys = {key(rest) if rest or not mark else "price" for mark, rest in sides}
    return len({_NAME_OF[k] for k in keys - own if k in _NAME_OF}) + len(keys & own)
