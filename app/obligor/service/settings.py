"""What the environment may set."""

from pathlib import Path
from typing import Literal, get_args

from pydantic import SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from obligor.errors import SetupError

LogLevel = Literal["debug", "info", "warning", "error"]

METRICS_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
"""The variable that names where workers share metrics. prometheus_client reads it on import."""


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="OBLIGOR_", env_ignore_empty=True, frozen=True)

    database_url: str = "sqlite:///obligor.db"
    models_dir: Path = Path("models")
    api_key: SecretStr | None = None
    """An admin key given from outside."""
    log_level: LogLevel = "info"

    @field_validator("log_level", mode="before")
    @classmethod
    def _known_level(cls, value: str) -> str:
        if value.lower() not in get_args(LogLevel):
            raise SetupError(f"OBLIGOR_LOG_LEVEL is one of: {', '.join(get_args(LogLevel))}.")
        return value.lower()
