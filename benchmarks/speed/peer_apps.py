"""The servers that Obligor's is measured beside."""

import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import FastAPI
from pydantic import BaseModel

CARD, TREES = "optbinning.pickle", "lightgbm.txt"


class Body(BaseModel):
    applicant: dict[str, Any]
    record: bool = True


def command(name: str) -> list[str]:
    """What serves the app of that name."""
    options = "--factory --no-access-log --loop uvloop --http httptools"
    return [sys.executable, "-m", "uvicorn", f"{__name__}:{name}", *options.split()]


def empty() -> FastAPI:
    app = FastAPI()

    @app.post("/score")
    async def score(body: Body) -> dict[str, float]:
        return {"pd": 0.0}

    return app


def lightgbm() -> FastAPI:
    from lightgbm import Booster

    app, booster = FastAPI(), Booster(model_file=TREES)
    names = booster.feature_name()

    @app.post("/score")
    async def score(body: Body) -> dict[str, float]:
        row = np.array([[body.applicant[name] for name in names]], float)
        return {"pd": booster.predict(row, num_threads=1)[0]}

    return app


def optbinning() -> FastAPI:
    import pandas as pd

    app, card = FastAPI(), pickle.loads(Path(CARD).read_bytes())

    @app.post("/score")
    async def score(body: Body) -> dict[str, float]:
        return {"pd": card.predict_proba(pd.DataFrame([body.applicant], dtype=float))[0, 1]}

    return app
