from tests.exchange.importing.lender import lender, migrated

__all__ = ["lender", "migrated"]
