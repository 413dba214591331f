//! The service manager.

use std::cell::RefCell;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::rc::Rc;
use std::sync::mpsc;
use std::time::Duration;

use frameloop::binder::{
    Access, Binder, BinderOptions, Error, Manager, ManagerOptions, Object, Pool,
};
use frameloop::looper::{Looper, LooperThread};
use frameloop::time::{Clock, Simulation};

use crate::child::{Child, PATIENCE, Stage, binder, eventually};
use crate::lab::{LabProxy, Logged, TokenProxy};

const SECOND: Duration = Duration::from_secs(1);

fn token(pool: &Pool, number: u64) -> TokenProxy {
    TokenProxy::on_pool(pool, Logged(number, None))
}

fn number(binder: &Binder, name: &str) -> Result<u64, Error> {
    binder.get::<TokenProxy>(name)?.number()
}

#[test]
fn references_outlast_the_managers_death_and_owners_register_again() {
    let stage = Stage::without_manager();
    assert_eq!(stage.binder.list(), Ok(vec![]));
    let mut running = Vec::from(["a", "b", "c", "d"].map(|name| (name, stage.start(name))));
    while running.len() > 1 {
        let manager = stage.binder.wait::<Object>("manager", PATIENCE).unwrap();
        let count = running.len();
        running.retain(|(_, (child, _))| child.pid() != manager.pid());
        assert_eq!(running.len(), count - 1);
        for (name, (child, lab)) in &running {
            assert_eq!(lab.process(), Ok(child.pid()));
            assert_eq!(&stage.binder.wait::<LabProxy>(name, PATIENCE).unwrap(), lab);
        }
        let names = running.iter().map(|it| it.0).chain(["manager"]);
        assert!(stage.binder.list().unwrap().iter().eq(names));
    }
}

#[test]
fn a_subscriber_hears_of_each_service_of_a_name_until_it_unsubscribes() {
    let (stage, (tell, told)) = (Stage::new(), mpsc::channel());
    let (first, folder) = (stage.start("lab").0, stage.folder.clone());
    let subscriber = LooperThread::spawn("subscriber", move |local| {
        let (binder, other) = (binder(&folder, "subscriber"), tell.clone());
        let ends = binder.subscribe(local, "lab", move |lab: LabProxy| {
            tell.send(lab.pid()).unwrap()
        })?;
        binder
            .subscribe(local, "last", move |_: Object| other.send(0).unwrap())?
            .detach();
        Ok((Some(ends), binder))
    });
    let subscriber = subscriber.unwrap();
    assert_eq!(told.recv_timeout(PATIENCE), Ok(first.pid()));
    let second = stage.start("lab").0;
    assert_eq!(told.recv_timeout(PATIENCE), Ok(second.pid()));
    subscriber.call(PATIENCE, |state| state.0 = None).unwrap();
    let _later = [stage.start("lab"), stage.start("last")];
    assert_eq!(told.recv_timeout(PATIENCE), Ok(0));
}

#[test]
fn waiting_starts_a_declared_program_which_can_retire_once_it_has_no_client() {
    let (stage, (tell, started)) = (Stage::new(), mpsc::channel());
    let folder = stage.folder.clone();
    let _init = LooperThread::spawn("init", move |local| {
        let binder = binder(&folder, "init");
        let start = move || tell.send(Child::start(&folder, "lazy")).unwrap();
        Ok((binder.declare(local, "lazy", start)?, binder))
    });
    assert_eq!(
        stage.binder.get::<Object>("lazy"),
        Err(Error::NotFound("lazy".into()))
    );
    let wait = || stage.binder.wait::<LabProxy>("lazy", PATIENCE).unwrap();
    let (lab, child) = (wait(), started.recv_timeout(PATIENCE).unwrap());
    assert_eq!(
        (lab.process(), lab.retire(), wait().pid()),
        (Ok(child.pid()), Ok(false), child.pid())
    );
    assert!(started.try_recv().is_err());
    drop(child);
    eventually("its name goes", || {
        stage.binder.list().unwrap() == ["manager"]
    });
    assert_ne!(wait(), lab);

    let (pool, owner) = (Pool::start().unwrap(), binder(&stage.folder, "owner"));
    for name in ["one", "two"] {
        owner.add(name, &token(&pool, 1)).unwrap();
    }
    let held: Object = stage.binder.get("two").unwrap();
    assert_eq!(owner.retire(), Ok(false));
    drop(held);
    eventually("it retires", || owner.retire().unwrap());
    assert_eq!(stage.binder.list().unwrap(), ["lazy", "manager"]);
}

#[test]
fn a_live_name_is_taken_only_on_request_and_goes_with_its_binder_or_its_object() {
    let (simulation, pool) = (Simulation::new(), Pool::start().unwrap());
    let [a, b, c] = [(); 3].map(|()| Binder::start().unwrap());
    a.add("x/y-1_.z", &token(&pool, 0)).unwrap();
    b.add("name", &token(&pool, 1)).unwrap();
    let old: TokenProxy = a.get("name").unwrap();
    assert_eq!(
        c.add("name", &token(&pool, 2)),
        Err(Error::NameTaken("name".into()))
    );
    assert_eq!(
        c.replace("manager", &token(&pool, 2)),
        Err(Error::NameTaken("manager".into()))
    );
    assert_eq!(c.remove("name"), Ok(false));
    c.replace("name", &token(&pool, 2)).unwrap();
    assert_eq!((old.number(), number(&b, "name")), (Ok(1), Ok(2)));

    // The first `Binder` was the manager. The replaced service does not come back with the next.
    drop(a);
    assert_eq!(c.add("x/y-1_.z", &token(&pool, 3)), Ok(()));
    assert_eq!(number(&b, "name"), Ok(2));
    assert_eq!(
        (c.remove("name"), b.list().unwrap()),
        (Ok(true), ["manager", "x/y-1_.z"].map(String::from).into())
    );
    let dead = token(&pool, 4);
    drop(pool);
    simulation.run_until_idle().unwrap();
    assert_eq!(
        (b.list().unwrap(), b.add("dead", &dead)),
        (vec!["manager".into()], Err(Error::Dead))
    );
}

#[test]
fn a_name_cannot_be_missed_or_stolen_while_a_new_manager_takes_over() {
    let (_simulation, pool) = (Simulation::new(), Pool::start().unwrap());
    let mut manager = Some(Manager::start(ManagerOptions::new()).unwrap());
    assert!(matches!(
        Manager::start(ManagerOptions::new()),
        Err(Error::NameTaken(_))
    ));
    let patient = || Binder::start_with(BinderOptions::new().may_manage(false)).unwrap();
    let (owner, other, looper) = (patient(), Binder::start().unwrap(), Looper::new().unwrap());
    let heard = Rc::new(RefCell::new(0));
    let count = Rc::clone(&heard);
    owner.add("name", &token(&pool, 1)).unwrap();
    let _subscription = other
        .subscribe(&looper.local(), "name", move |_: Object| {
            *count.borrow_mut() += 1
        })
        .unwrap();
    manager.take();
    assert_eq!(
        other.add("name", &token(&pool, 2)),
        Err(Error::NameTaken("name".into()))
    );
    assert_eq!(number(&patient(), "name"), Ok(1));
    looper.turn(SECOND).unwrap();
    assert_eq!(*heard.borrow(), 1);
}

#[test]
fn a_wait_ends_with_the_name_or_at_its_deadline_even_before_there_is_a_manager() {
    let (simulation, pool) = (Simulation::new(), Pool::start().unwrap());
    let (binder, start, late) = (
        Binder::start().unwrap(),
        simulation.clock().now(),
        token(&pool, 1),
    );
    let wait = |name, timeout| {
        let found = binder
            .wait::<TokenProxy>(name, timeout)
            .and_then(|it| it.number());
        (found, (Clock::current().now() - start).as_secs())
    };
    assert_eq!(
        wait("late", SECOND * 2),
        (Err(Error::NotFound("late".into())), 2)
    );
    let owner = simulation.clock().spawn("owner", move || {
        let (binder, _) = (Binder::start().unwrap(), Clock::current().sleep(SECOND));
        binder.add("first", &late).unwrap();
        Clock::current().sleep(SECOND * 60);
        binder.add("late", &late).map(|()| binder)
    });
    assert_eq!(wait("late", Duration::MAX), (Ok(1), 63));
    let _owner = owner.unwrap().join().unwrap();
    assert_eq!(
        wait("misspelt", SECOND * 7),
        (Err(Error::NotFound("misspelt".into())), 70)
    );
}

#[test]
fn missing_forbidden_and_badly_named_are_told_apart() {
    let (_simulation, pool) = (Simulation::new(), Pool::start().unwrap());
    let policy = ManagerOptions::new()
        .policy(|caller, access| caller.name() == "system" || access == Access::Find("open"));
    let _manager = Manager::start(policy).unwrap();
    let [system, app] =
        ["system", "app"].map(|name| Binder::start_with(BinderOptions::new().name(name)).unwrap());
    assert_eq!(number(&app, "open"), Err(Error::NotFound("open".into())));
    for name in ["open", "secret"] {
        system.add(name, &token(&pool, 1)).unwrap();
    }
    assert_eq!(number(&app, "open"), Ok(1));
    for refused in [
        number(&app, "secret").map(drop),
        app.replace("open", &token(&pool, 2)),
        app.list().map(drop),
    ] {
        assert!(matches!(refused, Err(Error::Forbidden(_))), "{refused:?}");
    }
    for name in ["", "a b", "é", "a\0", &"n".repeat(128)] {
        assert_eq!(
            system.add(name, &token(&pool, 1)),
            Err(Error::BadName(name.into()))
        );
    }
    let added = (2..).take_while(|n| system.add(&format!("{n:0127}"), &token(&pool, 1)).is_ok());
    assert_eq!(added.last(), Some(511));
}

#[test]
fn a_folder_that_others_can_open_is_refused_and_a_lone_owner_leaves_no_file() {
    let (stage, pool) = (Stage::without_manager(), Pool::start().unwrap());
    binder(&stage.folder, "owner")
        .add("name", &token(&pool, 1))
        .unwrap();
    assert_eq!(fs::read_dir(&stage.folder).unwrap().count(), 0);
    fs::set_permissions(&stage.folder, fs::Permissions::from_mode(0o755)).unwrap();
    for error in [
        stage.binder.add("name", &token(&pool, 1)),
        stage.binder.list().map(drop),
    ] {
        assert!(error.unwrap_err().to_string().contains("its mode is 755"));
    }
}
