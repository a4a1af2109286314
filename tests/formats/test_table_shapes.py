"""Random feeders in random shapes give the right feeder or a message, and never another feeder."""

import random
import re

import openpyxl
import pytest

import nosepoint

KV = 11
WORDS = {
    "no": ["Line", "Branch no.", "Sr. No", "#", "支路号", "Tramo"],
    "from": ["From", "fbus", "Sending\xa0end", "from_node", "首端节点", "Bus 1", "Kuanzia"],
    "to": ["To", "tbus", "Receiving end", "ToNode", "末端节点", "Bus 2", "Hadi"],
    "bus": ["Bus", "Node", "Node ID", "Load bus", "Sr. No", "节点编号", "Kituo"],
    "r": ["R", "Resistance", "r", "Line R", "电阻"],
    "x": ["X", "Reactance", "x", "Line X", "电抗"],
    "p": ["P", "Pd", "Real power", "PL", "有功负荷"],
    "q": ["Q", "Qd", "Reactive load", "QL", "无功负荷"],
}


def random_feeder(rng):
    """Lines as (from, to, R, X, P, Q), with a drop of 1% to 15%."""
    size, first = rng.randint(3, 25), rng.choice([0, 1, 1, 101])
    ids = [f"{rng.choice(['N', 'bus'])}{k}" for k in range(size)]
    if rng.random() < 0.8:
        ids = [str(first + k) for k in range(size)]
    if rng.random() < 0.2:
        rng.shuffle(ids)
    reach, x_over_r = rng.choice([1, 3, size]), rng.choice([0.4, 0.7, 0.7, 1.8])
    parents = [None] + [rng.randrange(max(k - reach, 0), k) for k in range(1, size)]
    loads = [(p := rng.randint(40, 500), round(p * rng.uniform(0.3, 0.7))) for _ in ids]
    series = [(r := rng.uniform(0.3, 1), r * x_over_r * rng.uniform(0.9, 1.1)) for _ in ids]
    flows, drops = [complex(*load) for load in loads], [0] * size
    for k in reversed(range(1, size)):
        flows[parents[k]] += flows[k]
    for k in range(1, size):
        drops[k] = drops[parents[k]] + (complex(*series[k]) * flows[k].conjugate()).real
    scale = rng.uniform(0.01, 0.15) * 1000 * KV**2 / max(drops)
    rows = [
        (ids[parents[k]], ids[k], *(round(z * scale, 4) for z in series[k]), *loads[k])
        for k in range(1, size)
    ]
    if rng.random() < 0.3:
        rng.shuffle(rows)
    return ids[0], rows, x_over_r < 1


def random_tables(rng, source, rows, resistive):
    """Tables of cells, the options that a user would give, and the truth as ``--columns``."""
    headed, stated = rng.random() < 0.7, rng.random() < 0.7
    mva, z_unit, s_unit = rng.choice([1, 10, 100]), rng.choice("ooop"), rng.choice("kkkMp")
    z_scale, z_name = {"o": (1, "ohm"), "p": (mva / KV**2, "pu")}[z_unit]
    s_scale = {"k": 1, "M": 1e-3, "p": 1e-3 / mva}[s_unit]
    units = {"r": z_name, "x": z_name, "p": f"{s_unit}W", "q": f"{s_unit}VAr"}
    units |= {"p": "pu", "q": "pu"} if s_unit == "p" else {}
    lines = [
        {"no": k, "from": a, "to": b, "bus": b, "r": r * z_scale, "x": x * z_scale}
        | {"p": p * s_scale, "q": q * s_scale}
        for k, (a, b, r, x, p, q) in enumerate(rows, 1)
    ]
    layouts = [(["no"] * rng.randint(0, 1) + ["from", "to", "r", "x"], lines)]
    if rng.random() < 0.5:
        layouts[0][0].extend("pq")
    else:
        layouts.append((["bus", "p", "q"], [{"bus": source, "p": 0, "q": 0}] * rng.randint(0, 1)))
        layouts[1][1].extend(lines)
    tables, truth = [], []
    for roles, entries in layouts:
        # With no header, nothing could tell X, R of a reactive feeder from R, X of a resistive one.
        if rng.random() < 0.4 and (headed or resistive):
            rng.shuffle(roles)
        form = rng.choice(["{} ({})", "{}_{}", "{} [{}]", "{} in {}"])
        header = [rng.choice(WORDS[role]) for role in roles]
        header = [
            form.format(word, units[role]) if stated and role in units else word
            for word, role in zip(header, roles, strict=True)
        ]
        tables.append([header] * headed + [[entry[role] for role in roles] for entry in entries])
        truth.append(", ".join(f"{r} ({units[r]})" if r in units else r for r in roles))
    based = "p" in (z_unit, s_unit) or rng.random() < 0.2
    return tables, {"base_kv": KV, "base_mva": mva if based else None}, truth


def write(rng, tables, folder):
    kind = rng.choice([",", ";", "\t", "   ", "script", "script", "folder", "xlsx"])

    def text(table, separator):
        def shown(cell):
            number = f"{cell:.12g}" if isinstance(cell, float) else None
            return number.replace(".", "," if kind == ";" else ".") if number else str(cell)

        return "".join(separator.join(map(shown, row)) + "\n" for row in table)

    if kind == "xlsx":
        book = openpyxl.Workbook()
        for table in tables:
            sheet = book.create_sheet()
            for row in table:
                sheet.append(row)
        book.save(folder / "feeder.xlsx")
        return folder / "feeder.xlsx"
    if kind == "folder":
        for table in tables:
            (folder / f"{rng.random()}.csv").write_text(text(table, ","), "utf-8")
        return folder
    parts = [text(table, "  " if kind == "script" else kind) for table in tables]
    for k, name in enumerate(["linedata", "busdata"][: len(tables) * (kind == "script")]):
        headed = not any(isinstance(cell, int | float) for cell in tables[k][0])
        above = "% " + text(tables[k][:1], "  ") if headed else ""
        parts[k] = f"{above}{name} = [\n{text(tables[k][headed:], ' ')}];\n"
    (folder / "feeder.txt").write_text("\n".join(parts), "utf-8")
    return folder / "feeder.txt"


def assert_is(feeder, source, rows):
    ohm = KV**2 / feeder.base_mva
    assert [each.bus for each in feeder.sources] == [source]
    assert {(x.from_bus, x.to_bus): complex(x.r_pu, x.x_pu) * ohm for x in feeder.lines} == (
        pytest.approx({(a, b): complex(r, x) for a, b, r, x, _, _ in rows})
    )
    assert {x.bus: complex(x.p_mw, x.q_mvar) * 1e3 for x in feeder.loads} == (
        pytest.approx({b: complex(p, q) for _, b, _, _, p, q in rows})
    )


def is_read(seed, folder):
    """Whether it was read unaided. If it was not, ``columns`` must describe it."""
    rng = random.Random(seed)
    source, rows, resistive = random_feeder(rng)
    tables, options, truth = random_tables(rng, source, rows, resistive)
    folder.mkdir()
    path = write(rng, tables, folder)
    print("seed", seed)
    assert_is(nosepoint.load(path, columns=truth, **options), source, rows)
    try:
        feeder = nosepoint.load(path, **options)
    except nosepoint.InputError as error:
        message = str(error)
    else:
        assert_is(feeder, source, rows)
        return True
    assert re.search("--columns|--source|--decimal", message)
    return False


@pytest.mark.parametrize(
    "seeds",
    [range(200), pytest.param(range(200, 3000), marks=pytest.mark.exhaustive)],
)
def test_the_right_feeder_or_a_message(tmp_path, seeds):
    read = sum(is_read(seed, tmp_path / str(seed)) for seed in seeds)
    assert read > len(seeds) / 2
