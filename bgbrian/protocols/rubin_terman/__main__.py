from bgbrian._cli import run_paper

run_paper("rubin_terman")
