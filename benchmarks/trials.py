"""CPU time of one trial on the twin as the network grows, beside that of solving all of it.

Run it from the top of the checkout: python -m benchmarks.trials
"""

import time
from statistics import median

from benchmarks.views import view_after_two_hours


def cpu_ms(function, **arguments):
    started = time.process_time()
    function(**arguments)
    return 1000 * (time.process_time() - started)


def main():
    print("| Cells | One trial | The whole network |\n| --- | --- | --- |")
    for sites in 9, 81, 324:
        view = view_after_two_hours(sites)
        scenario, cells = view.scenario(), view.sleepable[:: len(view.sleepable) // 80]
        trial_ms = median(cpu_ms(scenario.attempt, sleep=[cell.index]) for cell in cells)
        whole_ms = median(cpu_ms(view.scenario, ahead=1) for _ in range(5))
        print(f"| {len(view.cells):,} | {trial_ms:.1f} ms | {whole_ms:.1f} ms |", flush=True)


if __name__ == "__main__":
    main()
