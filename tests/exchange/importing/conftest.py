from tests.exchange.importing.lender import lender

__all__ = ["lender"]
