"""From YAML files and overrides to frozen, validated objects. Hydra goes no further than here."""
