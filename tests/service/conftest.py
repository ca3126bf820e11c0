from tests.installation import api, empty, site

__all__ = ["api", "empty", "site"]
