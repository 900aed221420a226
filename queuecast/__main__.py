from queuecast._cli import main

main()
