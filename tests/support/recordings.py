"""Messages in the shapes that Primary gives them, with made-up figures."""

from tests.support.doors import name


def snapshot(symbol, bids, offers, last=None, volume=None, term="24hs", at=1_776_261_600_000):
    data = {side: [{"price": p, "size": n} for p, n in levels] for side, levels in (("BI", bids), ("OF", offers))}
    data |= {"LA": last and {"price": last[0], "size": last[1], "date": at}, "NV": volume}
    return {
        "type": "Md",
        "timestamp": at,
        "instrumentId": {"marketId": "ROFX", "symbol": name(symbol, term)},
        "marketData": data,
    }


def detail(symbol, code, term="24hs", segment="MERV", **more):
    return {
        "symbol": None,
        "instrumentId": {"marketId": "ROFX", "symbol": name(symbol, term) if segment == "MERV" else symbol},
        "segment": {"marketSegmentId": segment, "marketId": "ROFX"},
        "cficode": code,
        "currency": "ARS",
        "lowLimitPrice": 0,
        "highLimitPrice": 1_000_000,
        "minPriceIncrement": 0.5,
        "minTradeVol": 1,
        "tickSize": 1,
        "priceConvertionFactor": 0.01 if code.startswith("D") else 1,
        "underlying": 'Cañuelas "S.A."',
    } | more
