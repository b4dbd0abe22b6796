"""What a run has seen of one species."""

from dataclasses import asdict
from typing import Any

from leeward.bounds.principle import Bounds
from leeward.notes.review import RunReview
from leeward.runtime.parallel import Comm
from leeward.transient.books import Account
from leeward.transient.guard import Envelope


class Record:
    """All but the review goes into a checkpoint.

    Attributes:
        span: The least and the greatest value of the latest state.
        range: Those of the whole run.
        first_content: This rank's amount at the start.
    """

    def __init__(
        self,
        account: Account,
        method: str,
        span: tuple[float, float],
        content: float,
        run: tuple[float, float],
    ) -> None:
        self.account, self.span, self.range, self.first_content = account, span, Bounds(*span), content
        self.envelope = Envelope(*span, max(-span[0], span[1]), run[0])
        self.review = RunReview(account.equation, method, account.ledger.first_volumes, *run)

    def see(self, span: tuple[float, float]) -> None:
        self.span, self.range = span, self.range.including(*span)

    def saved(self, comm: Comm) -> dict[str, Any]:
        """Collective."""
        content = comm.allreduce(float(self.first_content))
        return {"range": self.range, "first_content": content, "envelope": asdict(self.envelope)}

    def restore(self, saved: dict[str, Any], comm: Comm) -> None:
        """Rank 0 takes over what all ranks had."""
        self.range = Bounds(*map(float, saved["range"]))
        self.first_content = float(saved["first_content"]) * (comm.rank == 0)
        vars(self.envelope).update(vars(Envelope(**saved["envelope"])))
