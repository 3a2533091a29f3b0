from cvxmec.cli import main

main()
