from queuecast._cli import launch

launch()
