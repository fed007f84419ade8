from bgbrian._cli import main

main()
