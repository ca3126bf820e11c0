"""What the environment may set."""

from pathlib import Path

from pydantic import SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="OBLIGOR_", env_ignore_empty=True, frozen=True)

    database_url: str = "sqlite:///obligor.db"
    models_dir: Path = Path("models")
    api_key: SecretStr | None = None
    """An admin key given from outside."""
