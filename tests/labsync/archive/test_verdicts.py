"""A verdict and a window are in the archive, so nothing that remakes the catalog loses them."""


def reviewed(home):
    [record] = home.records()
    return [record[key] for key in ("review", "reviews", "quality", "unreliable", "pga")]


def test_a_verdict_survives_a_repair_a_rebuild_and_a_restore(kept):
    record = kept.records()[0]["sha256"]
    kept("review", record, "accept", "--from", "1", "--highpass", "0.3", "--why", "sound")
    kept("review", record, "reject", "--channel", "2", "--why", "a loose cable")
    before = reviewed(kept)
    assert before[0] == "accepted" and len(before[1]) == 2
    for path in sorted(kept.path.glob("archive/edits/*"))[-3:]:
        path.unlink()
    kept("verify", "--repair")
    kept("rebuild")
    assert reviewed(kept) == before
    kept("backup", kept.copy)
    (new := kept.other("new"))("restore", kept.copy)
    assert reviewed(new) == before
