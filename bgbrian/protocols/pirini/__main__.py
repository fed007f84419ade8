import runpy
import sys

sys.argv.insert(1, "pirini")
runpy.run_module("bgbrian", run_name="__main__")
