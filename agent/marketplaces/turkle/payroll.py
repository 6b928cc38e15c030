"""Paying, where no money moves."""

from collections.abc import Sequence

from agent.marketplaces.interface import Bonus, Verdict


class PaidByPayroll:
    """The ledger is the only record of what is owed, so each payment is complete once it is entered there."""

    def balance_cents(self) -> int:
        """There is no account, which `Connection.has_funds` says."""
        return 0

    def verdict_on(self, submission_id: str) -> Verdict | None:
        return None

    def approve_in_bulk(self, submission_ids: Sequence[str]) -> set[str]:
        return set()

    def approve(self, submission_id: str) -> Verdict:
        return "approved"

    def reject(self, submission_id: str, reason: str) -> Verdict:
        return "rejected"

    def send_bonus(self, bonus: Bonus) -> None:
        return

    def has_paid(self, bonus: Bonus) -> bool:
        """There is nothing to send, and so nothing to be in doubt about."""
        return True
