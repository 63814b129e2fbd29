"""What real servers and buckets do: redirects, versions, encodings and refusals."""

import gzip
import os
from urllib.request import Request, urlopen

import fsspec
import laspy
import pytest
from helpers import treex, write_ept
from servers import aws_environment, bucket_of, serving

from pdal_treex import InputError, TreexError, segment, tile
from pdal_treex.io.remote import requests, source_of

NOON = "Wed, 21 Oct 2026 12:00:00 GMT"


@pytest.fixture
def shelf(thin, tmp_path):
    (tmp_path / "shelf").mkdir()
    laspy.read(thin).write(tmp_path / "shelf/plot.las")
    return tmp_path / "shelf"


def put(site, name, body, **headers):
    headers |= {"x-amz-acl": "public-read", "Content-Type": "application/octet-stream", "Authorization": "any"}
    with urlopen(Request(f"{site.address}/forest{name}", body, headers, method="PUT")) as reply:
        return reply.headers


def test_a_redirect_keeps_its_signature_and_takes_no_password_along(shelf):
    signature = "key=a%2Fb%3Ac%7E&sig=%2B%3D"
    with serving(shelf, query=signature) as store, serving(shelf) as portal:
        portal.answers["/get"] = 302, {"Location": f"{store.address}/plot.las?{signature}"}
        portal.answers["/loop"] = 307, {"Location": "loop"}
        assert len(segment(portal.address.replace("//", "//ann:secret@") + "/get").trees) == 4
        with pytest.raises(InputError, match="leads to no usable address"):
            source_of(f"{portal.address}/loop").read_bytes()


def test_a_redirect_takes_no_configured_secret_to_another_server(shelf, monkeypatch):
    headers = {"Authorization": "Bearer secret", "Cookie": "session=secret"}
    monkeypatch.setitem(fsspec.config.conf, "http", {"headers": headers})
    with serving(shelf) as store, serving(shelf) as portal:
        portal.answers["/get"] = 302, {"Location": "/moved"}
        portal.answers["/moved"] = 302, {"Location": f"{store.address}/plot.las"}
        assert source_of(f"{portal.address}/get").read_range(0, 4) == b"LASF"
    assert [seen["Cookie"] for seen in portal.request_headers] == ["session=secret"] * 2
    assert "secret" not in str(store.request_headers[0])


def test_a_redirect_may_hold_a_space_but_must_stay_on_the_web(shelf):
    (shelf / "plot.las").rename(shelf / "plot one.las")
    with serving(shelf) as site:
        site.answers["/get"] = 302, {"Location": "plot one.las"}
        site.answers["/ftp"] = 302, {"Location": site.address.replace("http", "ftp")}
        assert source_of(f"{site.address}/get").read_range(0, 4) == b"LASF"
        with pytest.raises(InputError, match="leads to no usable address"):
            source_of(f"{site.address}/ftp").read_bytes()


def test_an_open_file_acts_like_a_local_one_and_has_its_header_at_hand(shelf):
    data = (shelf / "plot.las").read_bytes()
    with serving(shelf) as site, source_of(f"{site.address}/plot.las").open("rb") as file:
        assert file.read(375) == data[:375]
        assert len(site.requests) == 1
        assert file.read(20_000) == data[375:20_375]
        file.seek(-10, os.SEEK_END)
        assert file.read(100) == data[-10:]
        with pytest.raises(OSError, match="before its start"):
            file.seek(-len(data) - 1, os.SEEK_END)
        file.seek(0)
        assert file.read() == data


def test_a_download_link_is_no_index(shelf, client, tmp_path):
    with serving(shelf, download="plot.las") as site:
        assert treex("segment", f"{site.address}/download?id=7", tmp_path / "out.laz") == 0
        assert tile(f"{site.address}/download?id=7", tmp_path / "run", scheduler=client)["trees"] == 4


def test_a_new_tag_alone_shows_a_change(shelf, client, tmp_path):
    with serving(shelf, modified=NOON) as site:
        file = source_of(f"{site.address}/plot.las")
        assert file.is_file()
        tile(str(file), tmp_path / "run", scheduler=client)
        os.utime(shelf / "plot.las", (0, 0))
        with pytest.raises(InputError, match="changed while it was read"):
            file.read_range(20_000, 10)
        with pytest.raises(TreexError, match=r"plot\.las has changed"):
            tile(str(file), tmp_path / "run", scheduler=client)


def test_retry_after_may_be_a_date(shelf, monkeypatch):
    assert requests.asked_pause({"retry-after": NOON.replace(":00 ", ":17 "), "date": NOON}) == 17
    monkeypatch.setattr(requests, "time", type("Clock", (), {"sleep": (pauses := []).append}))
    with (
        serving(shelf, answers={"/a.laz": (503, {"Retry-After": NOON.replace("2026", "2999")})}) as site,
        pytest.raises(InputError),
    ):
        source_of(f"{site.address}/a.laz").read_bytes()
    assert pauses == [60] * 6


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxy_that_wants_a_login(scheme, shelf, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with serving(shelf) as proxy:
        address = proxy.address.replace("http", scheme) + "/plot.las"
        proxy.answers[address] = 407, {}
        monkeypatch.setenv(f"{scheme}_proxy", proxy.address)
        with pytest.raises(InputError, match="your proxy wants a login"):
            source_of(address).read_bytes()


def test_versions_and_gzip_on_s3(shelf, thin, monkeypatch):
    write_ept(laspy.read(thin), shelf / "index")
    with bucket_of(shelf) as site:
        aws_environment(site, monkeypatch)
        put(
            site,
            "/index/ept.json",
            gzip.compress((shelf / "index/ept.json").read_bytes()),
            **{"Content-Encoding": "gzip"},
        )
        assert len(segment("s3://forest/index").trees) == 4
        put(site, "?versioning", b"<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")
        first = put(site, "/plot.las", data := (shelf / "plot.las").read_bytes())["x-amz-version-id"]
        opened = source_of("s3://forest/plot.las")
        assert opened.is_file()
        put(site, "/plot.las", bytes(len(data)))
        with pytest.raises(InputError, match="changed while it was read"):
            opened.read_range(20_000, 10)
        assert len(segment(f"s3://forest/plot.las?versionId={first}").trees) == 4


def test_who_pays_and_what_has_expired(shelf, monkeypatch):
    with bucket_of(shelf) as site:
        aws_environment(site, monkeypatch)
        site.refuses = lambda environ: ("400 Bad Request", "ExpiredToken")
        with pytest.raises(InputError, match=r"credentials have expired\. Renew"):
            segment("s3://forest/index")
        site.refuses = lambda environ: "HTTP_X_AMZ_REQUEST_PAYER" not in environ and ("403 Forbidden", "AccessDenied")
        with pytest.raises(InputError, match=r"requester-pays.*AWS_REQUEST_PAYER=requester"):
            segment("s3://forest/plot.las")
        monkeypatch.setenv("AWS_REQUEST_PAYER", "requester")
        assert len(segment("s3://forest/plot.las").trees) == 4
