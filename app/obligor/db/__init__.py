"""Connections, transactions, migrations and backups. Each concept in `service` has its tables."""
