from flexoncd.cli import main

main()
