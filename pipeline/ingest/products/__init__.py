"""The layouts of products' exports, one TOML file each. catalog.py loads and recognises them."""
