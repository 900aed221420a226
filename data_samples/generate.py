"""Writes the synthetic sample logs beside this file. The same Queuecast always writes the same bytes."""

import gzip
import math
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl

import queuecast

HERE = Path(__file__).parent
MONDAY = datetime(2026, 3, 2)
DAYS = 21
DAILY_GROWTH = 0.005


def growing_profile() -> dict[str, float]:
    """Hourly load: an afternoon peak, quieter weekends, and steady growth."""
    profile = {}
    for hour in range(DAYS * 24 + 1):
        time = MONDAY + timedelta(hours=hour)
        daily = 0.3 + math.exp(-(((time.hour - 14) / 4) ** 2))
        profile[time.isoformat()] = daily * (0.7 if time.weekday() >= 5 else 1) * (1 + DAILY_GROWTH) ** (hour / 24)
    return profile


def video_pipeline() -> pl.DataFrame:
    profile = growing_profile()

    def service(mean: str, scv: float) -> dict[str, object]:
        return {"mean": mean, "scv": scv, "shape": "lognormal"}

    model = {
        "stations": {
            "upload": {"servers": 3, "service": service("25s", 0.8), "routes": {"transcode": 0.92}},
            "transcode": {"servers": 6, "service": service("120s", 1), "routes": {"review": 0.2, "publish": 0.8}},
            "review": {"servers": 2, "service": service("110s", 0.5), "routes": {"transcode": 0.25, "publish": 0.7}},
            "publish": {"servers": 1, "service": service("12s", 0.3)},
        },
        "classes": {"clip": {}, "episode": {"stations": {"transcode": {"service": service("330s", 0.6)}}}},
        "arrivals": [
            {"station": "upload", "class": "clip", "rate": "36/h", "batch": [1, 1, 1, 1, 2, 3, 6], "profile": profile},
            {"station": "upload", "class": "episode", "rate": "12/h", "profile": profile},
        ],
    }
    return queuecast.simulate(queuecast.Model.model_validate(model), seed=1).collect()


def help_desk() -> pl.DataFrame:
    hours = {"00:00": 0, "08:00": 0.7, "10:00": 1.2, "12:00": 0.9, "14:00": 1.1, "16:00": 0.6, "18:00": 0}
    agents = {
        "service": {"mean": "4min", "scv": 0.7},
        "schedule": {"08:00": 5, "10:00": 7, "16:00": 4, "19:00": 0},
        "patience": "5min",
        "discipline": "priority",
    }
    model = {
        "stations": {"agents": agents},
        "classes": {"premium": {"priority": 1}, "standard": {}},
        "arrivals": [
            {"station": "agents", "class": "premium", "rate": "180/d", "profile": hours},
            {"station": "agents", "class": "standard", "rate": "560/d", "profile": hours},
        ],
    }
    return queuecast.simulate(queuecast.Model.model_validate(model), duration="7d", seed=2).collect()


def api_requests() -> pl.DataFrame:
    model = {
        "stations": {"api": {"servers": 4, "service": {"mean": "90ms", "scv": 1.5, "shape": "lognormal"}}},
        "arrivals": [{"station": "api", "mmpp": {"rates": [24, 42], "switch_rates": [0.2, 0.4]}}],
    }
    return queuecast.simulate(queuecast.Model.model_validate(model), duration="5min", seed=3).collect().drop("start")


def save(table: pl.DataFrame, name: str, fraction: str = "") -> None:
    text = table.write_csv(datetime_format=f"%Y-%m-%dT%H:%M:%S{fraction}Z")
    (HERE / name).write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    save(video_pipeline(), "video_pipeline.csv.gz")
    save(help_desk(), "help_desk.csv.gz")
    save(api_requests(), "api_requests.csv.gz", "%.3f")
