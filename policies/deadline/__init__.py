"""The paper's deadline problem, solved by backward induction."""
