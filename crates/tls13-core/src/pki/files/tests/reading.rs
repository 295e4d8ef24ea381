use super::*;

#[test]
fn a_file_is_read_whole() {
    assert_eq!(*read(&fixture_path("ca.der")).unwrap(), fixture("ca.der"));
}

#[test]
fn a_source_of_unknown_size_is_read_whole() {
    let bytes = fixture("ca.der").repeat(200);
    assert_eq!(*read_bounded(&bytes[..], 0).unwrap(), bytes);
}

#[test]
#[cfg(unix)]
fn an_endless_device_is_too_large() {
    assert_eq!(read(Path::new("/dev/zero")).unwrap_err().kind(), TooLarge);
}

#[test]
fn a_missing_file_is_named_and_is_not_found() {
    let path = fixture_path("absent.pem");
    let error = read(&path).unwrap_err();
    assert_eq!((error.kind(), error.path()), (Unreadable, Some(&*path)));
    assert!(format!("{error:?}").contains("absent.pem: cannot read the file: "));

    let error = io::Error::from(error);
    assert_eq!(error.kind(), io::ErrorKind::NotFound);
    assert!(error.get_ref().unwrap().is::<LoadError>());
}

#[test]
fn a_directory_is_unreadable() {
    assert_eq!(read(&fixture_path("")).unwrap_err().kind(), Unreadable);
}

#[test]
fn a_key_given_as_a_path_is_not_printed() {
    let key = String::from_utf8(fixture("ec-pkcs8.pem")).unwrap();
    let message = format!("{0} {0:?}", read(Path::new(&key)).unwrap_err());
    assert!(message.contains("in place of a file name"));
    assert!(key.lines().all(|line| !message.contains(line)));
}

#[test]
fn text_is_decoded_to_utf8_without_marks() {
    for (saved, text) in [
        (&b"\xef\xbb\xbfa\n\xef\xbb\xbfb"[..], "a\nb"),
        (b"\xff\xfe\x0a\x4ea\0\xff\xfeb\0", "上ab"),
        (b"\xfe\xff\x4e\x0a\0a", "上a"),
        ("é 上".as_bytes(), "é 上"),
    ] {
        assert_eq!(*decode_text(saved).unwrap(), text);
    }
}

#[test]
fn text_that_overflows_its_buffer_is_refused_and_not_cut_short() {
    let error = decode_text(&[0xe9; 100_000]).unwrap_err();
    assert!(error.to_string().contains("not text"), "{error}");
}
