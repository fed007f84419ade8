from bgbrian._cli import run_paper

run_paper("dovzhenok")
