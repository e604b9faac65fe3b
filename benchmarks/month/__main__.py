import argparse
import sys

from benchmarks import month
from benchmarks.month.calendar import Plan
from benchmarks.soak import BrokenPromiseError

parser = argparse.ArgumentParser(prog="python -m benchmarks.month", description=month.__doc__)
parser.add_argument("--days", type=int, default=Plan.days)
parser.add_argument("--seed", type=int, default=0)
arguments = parser.parse_args()
try:
    print(month.report(Plan(arguments.days), arguments.seed))
except BrokenPromiseError as error:
    sys.exit(str(error))
