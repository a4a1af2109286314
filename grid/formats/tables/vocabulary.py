"""The words of headers and titles. Each stands for one term, in every kind of table."""

from __future__ import annotations

import functools
import re
import unicodedata

LENGTHS_KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "kft": 0.3048, "ft": 0.0003048}
LENGTHS_KM |= {"mile": 1.609344, "miles": 1.609344, "feet": 0.0003048, "meters": 1e-3}
LENGTHS_KM |= {"metres": 1e-3, "meter": 1e-3, "metre": 1e-3}
_RELATIVE = {"pu": 1.0, "percent": 0.01}
# For each dimension, the size of its units in ohms, siemens, farads, MW, kV, km, kA or degrees.
UNITS: dict[str, dict[str, float]] = {
    "impedance": {"ohm": 1.0, "ohms": 1.0, "mohm": 1e-3, "mohms": 1e-3, "milliohm": 1e-3}
    | _RELATIVE,
    "admittance": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "siemens": 1.0, "mho": 1.0} | _RELATIVE,
    "capacitance": {"nf": 1e-9, "uf": 1e-6, "pf": 1e-12},
    "power": {"w": 1e-6, "var": 1e-6, "va": 1e-6, "mw": 1.0, "mvar": 1.0, "mva": 1.0, "pu": 1.0}
    | {"kw": 1e-3, "kvar": 1e-3, "kva": 1e-3},
    "rating": {"kva": 1e-3, "mva": 1.0, "mw": 1.0, "kw": 1e-3, "a": 1e-3, "ka": 1.0, "pu": 1.0},
    "voltage": {"kv": 1.0, "v": 1e-3} | _RELATIVE,
    "length": LENGTHS_KM,
    "angle": {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 57.29577951308232},
    "place": dict.fromkeys((*LENGTHS_KM, "deg", "degrees"), 1.0),
    "share": _RELATIVE,
    "none": {},
}
POWER_OF_UNIT = {"kw": "p", "mw": "p", "w": "p", "kvar": "q", "mvar": "q", "var": "q"}
POWER_OF_UNIT |= {"kva": "s", "mva": "s"}

# A term, and then the other words for it.
_SYNONYMS = """
    bus buses node nodes nd busbar barra barras nodo nudo noeud nœud knoten
    bus bara nó 节点 母线 结点 узел
    end ends 端 side terminal
    no nr num number numero número index idx serial 号 编号 序号 номер nummer
    name names label nombre nome 名称 名
    from fr frm sending send sen sender start starting begin parent upstream origin von de desde
    from origen origem inicio envio head 首 首端 始端 起点 起始 起 始 送端 начало
    from départ depart origine amont dari awal kirim
    to arrivée arrivee extrémité aval ke akhir terima tujuan
    to receiving receive recieving receiver recv rec target child downstream destination dest
    to ending nach para hasta destino tail 末 末端 终点 终止 终端 止 受端 конец
    line lines branch branches br section segment edge linea línea linha ramo
    line ligne branche tronçon saluran leitung 支路 线路
    r res resistance resistencia resistência résistance widerstand resistansi 电阻
    x reactance reactancia reatância reatancia réactance reaktanz reaktansi 电抗
    impedance impedances z 阻抗
    b susceptance charging 电纳
    g conductance 电导
    c capacitance
    length len distance longitud comprimento longueur panjang länge laenge 长度 длина
    tap ratio 变比
    transformer tr
    angle ang theta 相角
    status state estado 状态
    switch switches sw breaker 开关
    rating ampacity
    coordinate coordinates coord coords position pos
    latitude lat northing
    longitude lon lng long easting
    capacity 容量
    limit limits lim 限值
    p real active activa ativa aktif wirkleistung 有功
    q reactive reactiva reativa réactive reaktif blindleistung 无功
    s apparent 视在
    power potencia potência puissance daya 功率
    load loads demand demands consumption carga demanda beban last 负荷 负载 нагрузка
    gen gens generator generators generation generated dg der pv solar wind 发电 发电机 电源 出力
    cap caps capacitor capacitors 电容器
    pf cosphi cosφ 功率因数
    min minimum lower low lo 最小 下限
    max maximum upper high hi 最大 上限
    v u vm vg volt voltage tension tensão spannung 电压
    set setpoint setting specified spec sp mag magnitude 幅值
    base 基准
    nominal nom rated 额定
    type code tipo typ 类型
    time hour hours hr date datetime timestamp timestep step period interval snapshot minute
    time day month year zeit stunde hora 时间 时刻 时段 小时
    id source series ij half turns phase shift closed service enabled open normally tie out rate
    thermal const current factor cost polynomial shunt gs bs bank size level slack peak total
    location site connected connection se re ph per output data value
"""
_LINES = [line.split() for line in _SYNONYMS.strip().splitlines()]
TERMS = {word: line[0] for line in _LINES[:-3] for word in line}
TERMS |= {word: word for line in _LINES[-3:] for word in line} | {"ph": "phase"}
_NOISE = {"in", "at", "of", "is", "the", "的"}
_WORDS = {*TERMS, *_NOISE, *"adfijlnty", *(unit for units in UNITS.values() for unit in units)}
_SPELLINGS = (
    (r"[ωΩ]|欧姆?|\bом\b", " ohm "),
    (r"\bm  ?ohm", " mohm"),
    (r"[μµ]", "u"),
    (r"%", " percent "),
    (r"\bnorm ?amps\b", "rating a"),
    (r"\bamp(?:ere)?s?\b", "a"),
    (r"#|№|\bn[°º]", " no "),
    (r"°", " deg "),
    (r"(?<![a-z])p\. ?u\b|\bper[ -]?unit\b|标幺值?", " pu "),
    (r"\b([km]) ?v ?a ?rs?\b", r" \1var "),
    (r"\b([km]) w\b", r"\1w"),
    (r"千瓦|квт", " kw "),
    (r"千乏|квар", " kvar "),
    (r"\bcos ?\(?(?:phi|φ)", "cosphi"),
    (r"\b1000 ?ft\b", " kft "),
    (r"/(?= ?(?:km|m|mi|miles?|k?ft)\b)", " per "),
)


def spelled(text: str) -> str:
    """In lower case, with each unit in one spelling."""
    text = unicodedata.normalize("NFKC", text.replace("№", "#")).lower().replace("_", " ")
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text


def words(header: str) -> list[str]:
    """Words that were run together, as in "fromBus" and in Chinese, come apart."""
    tokens = re.findall(r"[^\W\d_]+|\d+", spelled(header[:200]))
    return [word for token in tokens for word in _apart(token) if word not in _NOISE]


def terms(header: str) -> set[str]:
    return {TERMS.get(word, word) for word in words(header)}


@functools.lru_cache(4096)
def _apart(token: str) -> tuple[str, ...]:
    """The fewest known words that spell it, if those are not mostly stray letters."""
    best: dict[int, tuple[str, ...]] = {0: ()}
    for end in range(1, min(len(token), 60) + 1):
        ways = [(*best[k], token[k:end]) for k in best if token[k:end] in _WORDS]
        if ways:
            best[end] = min(ways, key=len)
    found = best.get(len(token), (token,))
    letters = sum(len(word) == 1 and word.isascii() for word in found)
    return found if letters <= 2 or len(token) == 3 else (token,)
