import runpy
import sys

sys.argv.insert(1, "pyragas")
runpy.run_module("bgbrian", run_name="__main__")
