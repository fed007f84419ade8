import runpy
import sys

sys.argv.insert(1, "rubin_terman")
runpy.run_module("bgbrian", run_name="__main__")
