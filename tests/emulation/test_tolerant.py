import dataclasses

from small import LINE, ON_GRID, QUICK

import jaxcil


def test_the_tolerant_mode_allows_for_a_term_that_leaves_no_trace():
    class Fed(type(LINE)):
        def kinetics(self, v, w):
            first, second = super().kinetics(v, w)
            return first + 0.1, second  # which is exactly a larger A

        def steady_state(self):
            return self.A + 0.1, self.B / (self.A + 0.1)

    data = jaxcil.simulate(Fed(grid=LINE.grid, t_end=30.0, B=7.5), 20).patterns
    strict, tolerant = (
        jaxcil.infer(
            LINE,
            data,
            observation=ON_GRID,
            method=dataclasses.replace(QUICK, tolerant=tolerant),
            progress=False,
        )
        for tolerant in (None, True)
    )
    assert strict.p_value > 0.01 and strict.interval()["A"][0] > LINE.A
    low, high = tolerant.interval()["A"]
    assert low < LINE.A < high < 1.2 * low and "slightly wrong" in tolerant.summary()
