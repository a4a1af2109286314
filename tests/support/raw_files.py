"""One small grid, written as a PSS/E raw file of any version and with any transformer codes."""

KV = {1: 110, 2: 20, 3: 20, 4: 10, 5: 6, 6: 20}
SBASE = 100


def raw_file(version=33, cw=1, cz=1, cm=1, status=1, core=1.0):
    def since(first, text, before=""):
        return text if version >= first else before

    def rates(first):
        return f"{first}" + ",99" * (11 if version >= 34 else 2)

    def leakage(r, x, mva):
        given = {1: (r * SBASE / mva, x * SBASE / mva), 2: (r, x)}
        return "{!r},{!r},{}".format(*given.get(cz, (r * mva * 1e6, abs(complex(r, x)))), mva)

    def turns(bus, kv, rated):
        return f"{ {1: kv / KV[bus], 2: kv, 3: kv / rated}[cw]!r},{rated}"

    def winding(bus, kv, rated, angle, mva):
        control = f"0,0,{since(35, '0,')}1.1,0.9,1.1,0.9,33,0,0,0"
        return f"{turns(bus, kv, rated)},{angle},{rates(mva)},{control}"

    def head(buses, rated, mva, state):
        y = complex(0.001, -0.01) * core  # per unit of the transformer's own rating and voltage
        system = y * mva / SBASE * (KV[buses[0]] / rated) ** 2
        given = (system.real, system.imag) if cm == 1 else (y.real * mva * 1e6, abs(y))
        ends = ",".join(map(str, buses))
        return f"{ends},'1',{cw},{cz},{cm},{given[0]!r},{given[1]!r},2,'T, A/B',{state},1,1.0"

    def bus(k, kv):
        shunt = since(31, "", f"{0.1 * (k == 3)},{0.8 * (k == 3)},")
        kind = {1: 3, 6: 2}.get(k, 1)
        return f"{k},'N {k}',{kv},{kind},{shunt}1,1,{since(31, '1,')}1.0,0.0" + since(
            33, ",1.06,0.94,1.1,0.9", since(31, "", ",1")
        )

    def generator(k, p, v):
        start = f"{k},'1',{p},0,50,-50,{v},0,{since(35, '0,')}100,0,1,0,0,1,1,100,90,0"
        return f"{start},{since(35, '0,')}1,1.0"

    def branch(start, end, state):
        name = since(34, "'cable',")
        return f"{start},{end},'1',0.1,0.2,0.002,{name}{rates(12)},0,0.001,0.0005,0,{state}"

    switched = [
        f"4,{since(35, '1,')}0,{since(32, '0,1,')}1.05,0.95,0,{since(35, '0,')}100,'',0.6,1,0.6"
    ]
    sections = [
        *([[]] if version >= 34 else []),
        [bus(*pair) for pair in KV.items()],
        ["3,'1',1,1,1,3,1,0,0,0,0,1", "4,'1',1,1,1,2,0.7,0,0,0,0,1", "4,'2',0,1,1,9,9,0,0,0,0,1"]
        + ["5,'1',1,1,1,1,0.4,0,0,0,0,1"] * (status == 1),
        *([["3,'1',1,0.1,0.8"]] if version >= 31 else []),
        [generator(1, 0, 1.02), generator(6, 1.5, 1.01)],
        [branch(2, 3, 1), branch(3, 6, 1), branch(2, 6, 0)],
        *([[]] if version >= 34 else []),
        [
            head((1, 2, 0), 115, 40, 1),
            leakage(0, 0.12, 40),
            winding(1, 113, 115, 3, 40),
            turns(2, 20.6, 21),
            head((3, 4, 5), 20.5, 10, status),
            ",".join([leakage(0.006, 0.09, 10), leakage(0.004, 0.04, 4), leakage(0.004, 0.06, 5)])
            + ",1.0,0.0",
            winding(3, 20.2, 20.5, 0, 10),
            winding(4, 10.4, 10.5, -2, 8),
            winding(5, 6.1, 6.3, 4, 4),
        ],
        *[[]] * 3,
        *([switched] if version == 30 else []),
        *[[]] * 7,
        *([switched] if version >= 31 else []),
    ]
    body = "".join("".join(f"{row}\n" for row in rows) + "0 /\n" for rows in sections)
    first = since(31, f"0,{SBASE},{version},0,1,50", f"0,{SBASE} / PSS/E-30.3")
    return f"{first}\nA small grid\n\n{body}Q\n"
