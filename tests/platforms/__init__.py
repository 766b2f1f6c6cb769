"""Windows under Wine, and ARM under qemu. .ci/platforms runs these tests."""
