"""The size of what an xApp is sent in each snapshot.

Run it from the top of the checkout: python -m benchmarks.xapp
"""

from benchmarks.views import view_after_two_hours
from cellnap.xapps import bundle
from cellnap.xapps.messages import snapshot_of


def main():
    view = view_after_two_hours(sites=81)
    sizes = {
        "A snapshot": snapshot_of(view, with_inventory=False).ByteSize(),
        "With the cells file": snapshot_of(view, with_inventory=True).ByteSize(),
        "The copy of the twin": len(bundle.write(view, with_inventory=False)),
    }
    print(f"{len(view.cells):,} cells")
    for what, size in sizes.items():
        print(f"{what}: {size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
