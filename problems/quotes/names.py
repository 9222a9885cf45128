"""The names of the columns that matter, and the headers that stand for them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

# Earlier headers win. Left out on purpose, since real files use them for other things: `yield`,
# `lastTradeDate`, `vol`, and `underlying` for the spot.
_ALIASES = {
    "kind": "kind optiontype optionkind callput putcall callorput cpflag putcallind iscall isput "
    "opttype optiontyp optntp optionstyp optionright 认购认沽 期权类型 買賣權 "
    "cp pc right contracttype type flag side typ tipo 类型 тип",
    "style": "style exercisestyle optionstyle exercisetype exercise",
    "spot": "spot spotprice underlyingprice underlyinglast underlyingspot underlyingclose "
    "underlyingvalue activeunderlyingprice stockprice currentprice indexlevel indexprice s s0 "
    "underlyinglastprice underlyingassetprice undrlygpric undprice stkpx 标的价格",
    "forward": "forward forwardprice fwd fwdpx futureprice futuresprice futprice",
    "strike": "strike strikeprice exerciseprice strikes k strikepr strikepx strkpric basispreis "
    "ausubungspreis prixdexercice precioejercicio preciodeejercicio precodeexercicio losenpris "
    "行权价 行权价格 执行价 履約價 権利行使価格 행사가 страик",
    "maturity": "maturity years maturityyears yearstomaturity yearstoexpiry yearstoexpiration "
    "timetomaturity timetoexpiry timetoexpiration ttm tte tau t tenor",
    "days": "days dte daystoexpiry daystoexpiration daystomaturity maturitydays",
    "expiry": "expiry expiration expirydate expirationdate maturitydate expiredate expdate exdate "
    "expirydt expires exp expirationtimestamp expirdate xprydt optexp verfall verfallstag "
    "falligkeit echeance vencimiento vencimento scadenza 到期日 만기일",
    "date": "quotedatetime quotereadtime quotedate valuationdate pricingdate asofdate asof "
    "datadate date tradedate quotetime timestamp datetime creationtimestamp traddt recdate "
    "datum fecha 日期 交易日期 дата",
    "time": "quotetime time",
    "rate": "rate riskfreerate interestrate riskfree rfr rf r",
    "dividend": "dividend dividendyield divyield dividendrate div q",
    "barrier": "barrier barrierlevel",
    "price": "price optionprice marketprice premium mid midprice mark markprice callprice putprice "
    "markpx optprice preis prix precio preco prezzo",
    "bid": "bid bidprice bestbid geld geldkurs 买价 买一价",
    "ask": "ask askprice bestask offer offerprice bestoffer brief briefkurs 卖价 卖一价",
    "settle": "midpoint settle settlement settlementprice settleprice settlepr sttlmpric pxsettle "
    "abrechnungspreis 结算价 今结算 結算價",
    "last": "last lastprice lastsale ltp close closeprice clspric pxlast 最新价 收盘价 收盤價",
    "volume": "volume tradevolume totalvolume contracts ttltradgvol 成交量",
    "iv": "iv impliedvolatility impliedvol implvolatility implvol markiv midiv markvol 隐含波动率",
    "symbol": "contractsymbol optionsymbol occsymbol contractname contract symbol option ticker",
    "underlying": "underlyingsymbol underlyingticker ticker root underlying symbol actsymbol "
    "tckrsymb secid",
    "root": "root optionroot rootsymbol tradingclass",
    "morning": "amsettlement settlementtype settlementtime settlement",
}
ALIASES = {name: headers.split() for name, headers in _ALIASES.items()}
PRICES = {"price", "bid", "ask", "settle", "last"}
VAGUE_KINDS = ALIASES["kind"][ALIASES["kind"].index("cp") :]
"""Headers of the kind that files also use for other things."""

_NAME_OF = {header: name for name in reversed(ALIASES) for header in ALIASES[name]}
_UNIT = re.compile(r"(?<=\w)\s*[(\[].*[)\]]\W*$|[\W_](pct|percent)\W*$")
_SIDE = re.compile(
    r"^\W*(calls?|puts?)[\W_]*|^\W*([cp])e?[ _.]|[\W_](calls?|puts?|[cp]e?)$"
    r"|^(?-i:([cp])(?=[A-Z][a-z]))",
    re.IGNORECASE,
)
_BID_OR_ASK = re.compile(r"(bid)|ask|offer")
_NO_PRICE = re.compile(
    r"size|sz|qty|quantity|amount|vol|iv|time|date|exch|cond|und|stock|spot|index|fut|spread|prev"
    r"|open|high|low|ch(an)?g|count|delta|yield|^[bx]?s$"
)


def letters(text: str) -> str:
    """A text without its case, accents, spacing and punctuation."""
    bare = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).casefold())
    return unicodedata.normalize("NFC", bare)


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """The letters of a header, without its unit: ``Rate (%)`` gives ``rate``."""
    return letters(_UNIT.sub("", unicodedata.normalize("NFKC", header).casefold()))


def name_of(header: str) -> str | None:
    """What a header most likely stands for."""
    return _NAME_OF.get(key(header)) or bid_or_ask(header)[0]


def bid_or_ask(header: str) -> tuple[str | None, str]:
    """For a price such as ``bid_eod`` or ``PX_ASK``: which of the two it is, and the rest."""
    match = _BID_OR_ASK.search(text := key(header))
    if not match or _NO_PRICE.search(rest := text.replace(match[0], "", 1)):
        return None, ""
    return "bid" if match[1] else "ask", rest


def side(header: str) -> tuple[str, str]:
    """The side that a header marks, "c", "p" or "", and the rest: ``Put Bid`` gives p and Bid."""
    match = _SIDE.search(header)
    if not match or name_of(header) == "kind":
        return "", header
    mark = next(filter(None, match.groups()))
    return mark[0].lower(), (header[: match.start()] + header[match.end() :]).strip("[] ")


def names_in(row: Iterable[str], chosen: Mapping[str, str]) -> set[str]:
    """What a row would name if it were the header. ``chosen`` has the user's own headers."""
    own = {key(header): name for name, header in chosen.items() if header}
    names = set()
    for cell in row:
        if len(cell) < 200:
            mark, rest = side(cell.strip())
            bare = "price" if mark and not rest else None
            names.add(own.get(key(cell)) or own.get(key(rest)) or name_of(rest) or bare)
    return {name for name in names if name}
