//! Programs that were built with different versions of an interface.

use frameloop::binder::{Binder, Error, Object, Pool};
use frameloop::time::Simulation;

mod old {
    use serde::{Deserialize, Serialize};

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    pub struct Track {
        pub title: String,
        pub seconds: u32,
    }

    #[frameloop::binder::interface(name = "test.Player")]
    pub trait Player {
        fn play(&self, track: Track) -> Track;
        fn volume(&self) -> u8;
        fn seek(&self, seconds: u32);
    }

    impl Player for () {
        fn play(&self, track: Track) -> Track {
            track
        }

        fn volume(&self) -> u8 {
            1
        }

        fn seek(&self, _: u32) {}
    }
}

mod new {
    use frameloop::binder::Fd;
    use serde::{Deserialize, Serialize};

    #[derive(Debug, Default, Serialize, Deserialize)]
    pub struct Track {
        #[serde(default)]
        pub tags: Vec<(String, f32)>,
        pub seconds: u32,
        pub cover: Option<Fd>,
        pub title: String,
    }

    #[frameloop::binder::interface(name = "test.Player", version = 2)]
    pub trait MusicPlayer {
        fn shuffle(&self);
        #[renamed_from = "volume"]
        fn loudness(&self) -> u64;
        fn play(&self, track: &Track, fade: Option<u32>) -> Track;
        fn seek(&self, seconds: u32, is_exact: bool);
    }

    impl MusicPlayer for () {
        fn shuffle(&self) {}

        fn loudness(&self) -> u64 {
            2
        }

        fn play(&self, track: &Track, fade: Option<u32>) -> Track {
            let (title, seconds) = (
                format!("{} {:?} {fade:?}", track.title, track.tags),
                track.seconds,
            );
            Track {
                title,
                seconds,
                tags: vec![("new".into(), 0.5)],
                cover: None,
            }
        }

        fn seek(&self, _: u32, _: bool) {}
    }
}

fn across_a_link<P: From<Object>>(test: impl FnOnce(P), service: impl FnOnce(&Pool) -> Object) {
    let (_simulation, pool) = (Simulation::new(), Pool::start().unwrap());
    let [server, client] = [(); 2].map(|()| Binder::start().unwrap());
    server.add("player", &service(&pool)).unwrap();
    test(client.get("player").unwrap());
}

#[test]
fn a_new_client_works_with_an_old_server() {
    let test = |player: new::MusicPlayerProxy| {
        let (cover, tags) = (
            Some(frameloop::binder::Fd::new(std::io::pipe().unwrap().0)),
            vec![("a".into(), 1.0)],
        );
        let back = player
            .play(
                &new::Track {
                    tags,
                    seconds: 3,
                    cover,
                    title: "t".into(),
                },
                Some(1),
            )
            .unwrap();
        assert_eq!(
            (
                &back.title[..],
                back.seconds,
                back.tags.len(),
                back.cover.is_none()
            ),
            ("t", 3, 0, true)
        );
        assert_eq!((player.loudness(), player.seek(1, true)), (Ok(1), Ok(())));
        assert_eq!(
            player.shuffle(),
            Err(Error::UnknownMethod("MusicPlayer.shuffle".into()))
        );
        assert_eq!(player.describe().unwrap().version, 1);
    };
    across_a_link(test, |pool| old::PlayerProxy::on_pool(pool, ()).into());
}

#[test]
fn an_old_client_works_with_a_new_server() {
    let test = |player: old::PlayerProxy| {
        let track = |title: &str| old::Track {
            title: title.into(),
            seconds: 3,
        };
        assert_eq!(player.play(track("t")), Ok(track("t [] None")));
        assert_eq!(
            player.seek(1),
            Err(Error::Malformed(
                "argument `is_exact`: it is missing".into()
            ))
        );
        assert_eq!(
            (player.volume(), player.describe().unwrap().version),
            (Ok(2), 2)
        );
    };
    across_a_link(test, |pool| new::MusicPlayerProxy::on_pool(pool, ()).into());
}
