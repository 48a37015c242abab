"""Every experiment of the paper's results section, as Markdown tables and plots.

python benchmarks/study.py --out DIR [--prices FILE [--column NAME]] [--quick]
"""

import argparse
import functools
import shutil
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import baselines
import gridded
import matplotlib.pyplot as plt
import pandas as pd
import plants
import pyomo.environ as pyo

import pyomo_splithorizon as sh
from pyomo_splithorizon import hydro

PLAIN = {"store_tables": False}  # the study is about the paper's method
SETTINGS = {
    "declared bounds": {"bounds": "declared", "relaxation": "mccormick", "recover": False},
    "propagated bounds": {"relaxation": "mccormick", "recover": False},
    "balance rows": {"recover": False},
    "default options": PLAIN,
}
PAPER = SETTINGS["declared bounds"]


@dataclass(frozen=True)
class Size:
    hours: int = 480
    control: int = 12
    exact: tuple = (0, 6, 12, 24, 48)
    controls: tuple = (6, 12, 24)
    horizons: tuple = (24, 48, 120, 240, 480, 600)
    points: int = 32
    seconds: float = 10  # for a global solver on the whole model
    pareto: tuple = (12, 240)  # exact hours


QUICK = Size(16, 8, (0, 8), (8,), (12, 16), 6, 0.5, (8,))


def timed(action):
    started = time.perf_counter()
    return action(), time.perf_counter() - started


def closed_loop(prices, reservoirs, setting, exact, control):
    model = hydro.build_model(plants.chain(reservoirs), prices)
    run = sh.simulate(
        model, time="T", exact_periods=exact, control_periods=control, **SETTINGS[setting]
    )
    return run.objective, run.timings["total"]


class Study:
    def __init__(self, prices, size, out, workers):
        self.all_prices, self.size, self.out = prices, size, out
        self.prices, self.sections = prices[: size.hours], []
        self.workers, self.loops = workers, {}

    def model(self, reservoirs=2, hours=None):
        prices = self.prices if hours is None else self.all_prices[:hours]
        return hydro.build_model(plants.chain(reservoirs), prices)

    @functools.cache  # noqa: B019 - there is one Study in a run
    def best(self, reservoirs=2):
        """The better of our schedule and IPOPT's."""
        baselines.ipopt_whole(model := self.model(reservoirs))
        return max(
            pyo.value(model.profit_eur), sh.solve(self.model(reservoirs), time="T").objective
        )

    def stored(self, reservoirs=2):
        """The water at the start, which the paper counts into its objective."""
        plant = plants.chain(reservoirs)
        chain = gridded.Chain(plant, self.model(reservoirs), 2)
        return chain.start @ chain.worth

    def run_loops(self):
        size = self.size
        cases = [
            (2, name, exact, size.control) for name in list(SETTINGS)[:3] for exact in size.exact
        ]
        cases += [(2, "declared bounds", e, c) for c in size.controls for e in size.exact]
        cases += [(3, "declared bounds", exact, size.control) for exact in size.exact]
        cases = list(dict.fromkeys([*cases, (2, "default options", size.control, size.control)]))
        run = functools.partial(closed_loop, self.prices)
        if self.workers == 1:
            self.loops = {case: run(*case) for case in cases}
            return
        with ProcessPoolExecutor(self.workers, get_context("spawn")) as pool:
            self.loops = dict(zip(cases, pool.map(run, *zip(*cases, strict=True)), strict=True))

    def loss(self, *case):
        return 100 * (1 - self.loops[case][0] / self.best(case[0]))

    def table(self, title, frame):
        def text(value):
            if isinstance(value, str) or pd.isna(value):
                return value if isinstance(value, str) else ""
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

        frame = frame.reset_index()
        rows = [list(map(str, frame)), ["---"] * frame.shape[1]]
        rows += [[text(value) for value in row] for row in frame.itertuples(index=False)]
        self.sections.append(
            "\n".join([f"## {title}", "", *(f"| {' | '.join(r)} |" for r in rows)])
        )
        print(self.sections[-1], end="\n\n", flush=True)
        (self.out / "study.md").write_text("\n\n".join(self.sections) + "\n", encoding="utf-8")

    def plot(self, name, frame, label, **style):
        axes = frame.plot(marker="o", figsize=(6, 3.6), ylabel=label, grid=True, **style)
        self.save(name, axes)

    def save(self, name, axes):
        axes.figure.savefig(self.out / f"{name}.png", dpi=100, bbox_inches="tight")
        plt.close(axes.figure)

    def against_exact_periods(self, name, title, columns, **style):
        index = pd.Index(self.size.exact, name="exact hours")
        losses = {
            label: [self.loss(n, setting, e, c) for e in index]
            for label, (n, setting, c) in columns.items()
        }
        self.table(f"{title}: profit lost, %", frame := pd.DataFrame(losses, index))
        self.plot(name, frame, "profit lost, %", **style)

    def closed_loops(self):
        size, loose = self.size, "declared bounds"
        columns = {name: (2, name, size.control) for name in list(SETTINGS)[:3]}
        self.against_exact_periods("exact_periods", "Two reservoirs", columns, logy=True)
        columns = {f"{control} h control": (2, loose, control) for control in size.controls}
        self.against_exact_periods("knee", "The knee at the control horizon", columns)
        self.against_exact_periods("three", "Three reservoirs", {loose: (3, loose, size.control)})

    def in_the_papers_form(self):
        hours, rows = self.size.control, {}

        def total(reservoirs, setting, exact):
            return self.loops[reservoirs, setting, exact, hours][0] + self.stored(reservoirs)

        optimum = self.best() + self.stored()
        for reservoirs, name in (
            (2, "declared bounds"),
            (2, "propagated bounds"),
            (3, "declared bounds"),
        ):
            gain = total(reservoirs, name, hours) / total(reservoirs, name, 0) - 1
            rows[f"{reservoirs} reservoirs, {name}: {hours} exact hours against none"] = gain
        rows["declared bounds: distance from the optimum"] = (
            1 - total(2, "declared bounds", hours) / optimum
        )
        for name in ("declared bounds", "propagated bounds"):
            options = SETTINGS[name] | {"exact_periods": hours, "nlp_solver": "scip"}
            rows[f"{name}: a priori bound"] = (
                sh.solve(self.model(), **options).error_bound.value / optimum
            )
        frame = 100 * pd.Series(rows, name="%").rename_axis("figure").to_frame()
        self.table("Shares of an objective that includes the water at the start", frame)

    def against_the_horizon(self):
        size, rows = self.size, {}
        solvers = {"SCIP": baselines.scip_whole}
        solvers |= {"Couenne": baselines.couenne_whole} if shutil.which("couenne") else {}
        sh.solve(self.model(hours=size.horizons[0]))  # loads the libraries
        for hours in size.horizons:
            model = self.model(hours=hours)
            report = sh.solve(model, time="T", exact_periods=size.control, **PAPER)
            row = rows[hours] = {"cuts": len(report.cuts), "Algorithm 1": report.timings["total"]}
            row["default options"] = sh.solve(model, time="T", **PLAIN).timings["total"]
            row["gridded DP"] = timed(
                functools.partial(gridded.solve, plants.chain(2), model, size.points)
            )[1]
            row["IPOPT"] = timed(functools.partial(baselines.ipopt_whole, self.model(hours=hours)))[
                1
            ]
            for name, solve in list(solvers.items()):
                model = self.model(hours=hours)
                (found, bound), took = timed(functools.partial(solve, model, size.seconds))
                if found and bound <= pyo.value(model.profit_eur) * (1 + 1e-4):
                    row[name] = took
                else:  # it would not finish a longer one either
                    row[name] = f"> {size.seconds:g}"
                    del solvers[name]
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("hours")
        self.table("Cuts, and seconds for one solve", frame)
        self.plot(
            "horizon",
            frame.drop(columns="cuts").apply(pd.to_numeric, errors="coerce"),
            "seconds",
            logy=True,
        )

    def growth_of_the_grid(self):
        rows, hours = {}, min(48, self.size.hours)
        for reservoirs, points in [(2, self.size.points)] + [
            (3, self.size.points // k) for k in (4, 2, 1)
        ]:
            points, model = max(points, 3), self.model(reservoirs, hours)
            row = {
                "GB": gridded.bytes_needed(reservoirs, hours, points) / 1e9,
                "seconds": "over the cap",
            }
            try:
                profit, row["seconds"] = timed(
                    functools.partial(gridded.solve, plants.chain(reservoirs), model, points)
                )
                row["profit lost, %"] = 100 * (1 - profit / sh.solve(model, time="T").objective)
            except MemoryError:
                pass
            rows[f"{reservoirs} reservoirs, {points} points"] = row
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("grid")
        self.table(f"Gridded dynamic programming over {hours} h, within 2 GB", frame)

    def pareto(self):
        size, rows = self.size, {}
        steps = size.hours // size.control
        for exact in size.pareto:
            profit, took = closed_loop(self.prices, 2, "declared bounds", exact, size.control)
            rows[f"split horizon, {exact} exact hours"] = took, profit, None
            cells, missed = baselines.multi_cell_loop(self.model(), size.control, took / steps)
            rows[f"multi-cell, in the time of {exact} exact hours"] = took, cells, missed
        cells, missed = baselines.multi_cell_loop(self.model(), size.control, 10 * took / steps)
        rows["multi-cell, in ten times that"] = 10 * took, cells, missed
        profit, took = closed_loop(self.prices, 2, "default options", size.control, size.control)
        rows["default options"] = took, profit, None
        frame = pd.DataFrame(
            rows, ["seconds", "profit lost, %", "steps with no MILP solution"]
        ).T.astype(float)
        frame["profit lost, %"] = 100 * (1 - frame["profit lost, %"] / self.best())
        self.table("Closed loops with equal time", frame.rename_axis("method"))
        _, axes = plt.subplots(figsize=(6, 3.6))
        for name, part in frame.groupby(lambda label: label.partition(",")[0]):
            axes.plot(part["seconds"], part["profit lost, %"], marker="o", label=name)
        axes.set(xlabel="seconds for the closed loop", ylabel="profit lost, %")
        axes.grid()
        axes.legend()
        self.save("pareto", axes)

    def one_solve_each(self):
        size, rows = self.size, {}

        def whole(solve):
            found, bound = solve(model := self.model(), size.seconds)
            return pyo.value(model.profit_eur) if found else None, bound

        def ours():
            report = sh.solve(self.model(), time="T", **PLAIN)
            return report.objective, report.bound

        methods = {
            "split horizon, default options": ours,
            "IPOPT": lambda: whole(baselines.ipopt_whole),
            "SCIP": lambda: whole(baselines.scip_whole),
            "Couenne": lambda: whole(baselines.couenne_whole),
            f"gridded DP, {size.points} points": lambda: (
                gridded.solve(plants.chain(2), self.model(), size.points),
                None,
            ),
            "constant-head LP": lambda: (baselines.constant_head(self.model())[1], None),
        }
        for name, method in methods.items():
            if name != "Couenne" or shutil.which("couenne"):
                (profit, bound), took = timed(method)
                rows[name] = {
                    "profit, EUR": "none" if profit is None else profit,
                    "profit lost, %": None if profit is None else 100 * (1 - profit / self.best()),
                    "bound above the best profit, %": bound and 100 * (bound / self.best() - 1),
                    "seconds": took,
                }
        self.table(
            "One solve of each method",
            pd.DataFrame.from_dict(rows, orient="index").rename_axis("method"),
        )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--prices", help="default: the shipped Swiss prices of 2019")
    parser.add_argument("--column")
    parser.add_argument("--quick", action="store_true", help="a tiny version, to see that it runs")
    given = parser.parse_args(arguments)
    size = QUICK if given.quick else Size()
    prices = plants.prices(max(size.hours, *size.horizons), given.prices, given.column)
    given.out.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("agg")
    study = Study(prices, size, given.out, workers=1 if given.quick else 2)
    study.run_loops()
    study.closed_loops()
    study.in_the_papers_form()
    study.against_the_horizon()
    study.growth_of_the_grid()
    study.pareto()
    study.one_solve_each()


if __name__ == "__main__":
    main()
