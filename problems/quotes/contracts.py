"""The words that say what an option is."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from problems.quotes.names import VAGUE_KINDS, key, letters

_CALLS = (
    "call calls c 认购 認購 购 看涨 看漲 买权 買權 コール 콜 колл kauf kaufoption achat "
    "optiondachat compra opcaodecompra opciondecompra acquisto köp köpoption koop alım"
)
_PUTS = (
    "put puts p 认沽 認沽 沽 看跌 卖权 賣權 プット 풋 пут verkauf verkaufsoption vente "
    "optiondevente venda venta opcaodevenda opciondeventa vendita sälj säljoption verkoop satım"
)
_SIGNS = {letters(word): 1.0 for word in _CALLS.split()}
_SIGNS |= {letters(word): -1.0 for word in _PUTS.split()}
_KIND = re.compile(
    rf"(european|american)?(downandout|downout)?({'|'.join(_SIGNS)})(?:option|期权|옵션)?"
)
_STYLES = dict.fromkeys(["european", "euro", "eu", "e", "europaisch", "欧式"], "european")
_STYLES |= dict.fromkeys(["american", "amer", "a", "amerikanisch", "美式"], "american")
_TRUTH = dict.fromkeys(["1", "true", "t", "yes", "y"], 1.0)
_TRUTH |= dict.fromkeys(["0", "false", "f", "no", "n"], -1.0)


@dataclass(frozen=True)
class Kind:
    sign: float
    """1 for a call, −1 for a put."""
    style: str | None = None
    knocks_out: bool = False


def parse_kind(text: str) -> Kind | None:
    """Read ``C``, ``Put``, ``认沽``, ``american_put``, ``down_and_out_call`` or India's ``CE``."""
    word = letters(text)
    if word in ("ce", "pe", "ca", "pa"):
        return Kind(_SIGNS[word[0]], _STYLES[word[1]])
    match = _KIND.fullmatch(word)
    return match and Kind(_SIGNS[match[3]], match[1], bool(match[2]))


def kind_parser(
    header: str, cells: list[str], own: tuple[str, str] | None
) -> Callable[[str], Kind | None]:
    """How to read one column of kinds. ``own`` has the user's words for a call and a put."""
    signs: dict[str, float] = {}
    numbers = {code for code in map(_code, cells) if code.lstrip("-").isdecimal()}
    if own:
        signs = {_code(own[0]): 1.0, _code(own[1]): -1.0}
    elif key(header) in ("iscall", "isput"):
        signs = {word: s if key(header) == "iscall" else -s for word, s in _TRUTH.items()}
    elif numbers == {"1", "-1"} or (numbers < {"1", "-1"} and key(header) not in VAGUE_KINDS):
        # Beside 0 or 2, nothing says which kind 1 is. Under `side`, it is a purchase.
        signs = {} if key(header) == "side" else {"1": 1.0, "-1": -1.0}
    return lambda cell: Kind(signs[_code(cell)]) if _code(cell) in signs else parse_kind(cell)


def _code(cell: str) -> str:
    """One spelling for ``+1``, ``1`` and ``1.0``."""
    return re.sub(r"^\+(?=\d)|(?<=\d)[.,]0+$", "", cell.strip().casefold().replace("−", "-"))


def parse_style(text: str) -> str | None:
    return _STYLES.get(letters(text))


def parse_morning(text: str) -> bool | None:
    """Whether a cell says that the option settles at the open: ``AM`` or ``PM``, 1 or 0."""
    words = {"am": True, "a": True, "open": True, "pm": False, "p": False, "close": False}
    return (words | {"1": True, "0": False}).get(_code(text).replace(".", ""))
