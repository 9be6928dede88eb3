"""The keys of a small receive scenario."""

LINE = {"geometry": "line", "elements": 8}
BASE = {
    "array": LINE,
    "signal": {"azimuth": 10, "snr_db": 10},
    "interferers": [{"azimuth": 40, "inr_db": 30}, {"azimuth": -25, "inr_db": 20}],
}
