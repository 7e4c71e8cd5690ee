class Budget:
    min_evals: int
    max_evals: int
    spent: int
    searched: int
    cut_short: bool
    remaining: int
    for_search: int
    arguments: tuple[int, int, int, int, bool]
    def __init__(
        self,
        min_evals: int,
        max_evals: int,
        spent: int = 0,
        searched: int = 0,
        cut_short: bool = False,
    ) -> None: ...
    def after(self, spent: int, searched: int) -> Budget: ...
    def refused(self) -> Budget: ...
