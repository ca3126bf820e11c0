"""Checking that an id belongs to a portfolio. Another's is refused just as an unknown one is."""

from obligor.errors import NotFoundError
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.jobs import jobs
from obligor.service.jobs import store as job_store
from obligor.service.registry import approval
from obligor.service.registry import store as registry_store


def check_decision(service: Service, decision_id: str, portfolio: str) -> None:
    with service.database.read() as connection:
        owner = decision_store.get(connection, decision_id).portfolio
        if registry_store.name_of(connection, owner) != portfolio:
            raise NotFoundError(decision_store.UNKNOWN)


def check_job(service: Service, job_id: str, portfolio: str) -> None:
    if jobs.follow(service, job_id).portfolio != portfolio:
        raise NotFoundError(job_store.UNKNOWN)


def check_proposal(service: Service, proposal_id: str, portfolio: str) -> None:
    if approval.find(service, proposal_id).portfolio != portfolio:
        raise NotFoundError(approval.UNKNOWN)
