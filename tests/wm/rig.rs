//! A small display that keeps every frame, a shell, and apps whose pixels tell who drew them, and for what size.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use frameloop::compositor::{
    Compositor, CompositorOptions, Display, DisplayFrame, DisplayMode, PresentTime,
};
use frameloop::geometry::{Color, Rect, Size};
use frameloop::input::{Button, InputEvent, KeyEvent, PointerAction, PointerEvent};
use frameloop::looper::{Local, LooperThread};
use frameloop::record::FrameRecord;
use frameloop::surface::Canvas;
use frameloop::time::{Clock, Simulation, Timestamp};
use frameloop::view::{App, AppHandle, LayerOptions, View, ViewContext};
use frameloop::wm::{
    Shell, ShellError, ShellEvent, Transaction, TransactionId, WindowAttributes, WindowInfo,
    WindowManager, WindowManagerOptions,
};

pub const SIZE: Size = Size::new(64, 40);
pub const LEFT: Rect = Rect::new(0, 0, 24, 40);
pub const RIGHT: Rect = Rect::new(24, 0, 40, 40);
pub const WALLPAPER: u8 = 9;

/// What has happened, for any thread to add to.
pub struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T> Log<T> {
    pub fn push(&self, entry: T) {
        self.0.lock().unwrap().push(entry);
    }

    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    pub fn find<R>(&self, f: impl FnMut(&T) -> Option<R>) -> Option<R> {
        self.0.lock().unwrap().iter().rev().find_map(f)
    }
}

impl<T> Clone for Log<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> Default for Log<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

/// Red is the mark of who drew a pixel, and green the width that it was drawn for.
#[derive(Clone, Debug)]
pub struct Picture(pub Timestamp, pub Vec<u32>);

impl Picture {
    pub fn at(&self, x: u32, y: u32) -> (u8, u8) {
        let [_, mark, width, _] = self.1[(y * SIZE.width + x) as usize].to_be_bytes();
        (mark, width)
    }

    /// The runs of a row, each with its length.
    pub fn row(&self, y: u32) -> Vec<((u8, u8), usize)> {
        let row = Vec::from_iter((0..SIZE.width).map(|x| self.at(x, y)));
        row.chunk_by(|a, b| a == b)
            .map(|run| (run[0], run.len()))
            .collect()
    }
}

struct Film(Log<Picture>);

impl Display for Film {
    fn present(&mut self, frame: &mut DisplayFrame<'_>) -> io::Result<PresentTime> {
        let mut pixels = vec![0; frame.size().area() as usize];
        frame.paint(&mut pixels, frame.size().width as usize, 0)?;
        self.0.push(Picture(Clock::current().now(), pixels));
        Ok(PresentTime::Modelled)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Got {
    Down,
    Up,
    Cancel,
    Key(char),
    Frame,
}

/// It notes its input and, if it `animates`, its frames.
#[derive(Clone, Default)]
pub struct Marked {
    pub mark: u8,
    pub log: Log<(u8, Got)>,
    pub animates: bool,
}

impl View for Marked {
    fn input(&mut self, event: &InputEvent, _: &mut ViewContext) {
        let got = match event {
            InputEvent::Pointer(it) if matches!(it.action, PointerAction::Down(_)) => Got::Down,
            InputEvent::Pointer(it) if matches!(it.action, PointerAction::Up(_)) => Got::Up,
            InputEvent::Pointer(it) if it.action == PointerAction::Cancel => Got::Cancel,
            InputEvent::Key(KeyEvent {
                key: frameloop::input::Key::Character(key),
                pressed: true,
                ..
            }) => Got::Key(*key),
            _ => return,
        };
        self.log.push((self.mark, got));
    }

    fn animate(&mut self, _: &frameloop::vsync::Frame, cx: &mut ViewContext) {
        if self.animates {
            self.log.push((self.mark, Got::Frame));
            cx.invalidate();
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(Color::rgb(self.mark, canvas.size().width as u8, 0));
    }
}

pub fn add_window(app: &App, attributes: WindowAttributes, view: Marked) {
    let window = app
        .add_window(attributes.title(view.mark.to_string()))
        .unwrap();
    app.add_view(LayerOptions::new().parent(window.id()).opaque(true), view)
        .unwrap()
        .detach();
    window.detach();
}

pub struct Rig {
    pub shell: Option<LooperThread<Shell>>,
    pub manager: WindowManager,
    pub compositor: Compositor,
    pub events: Log<ShellEvent>,
    pub pictures: Log<Picture>,
    pub records: Log<FrameRecord>,
    pub got: Log<(u8, Got)>,
    pub simulation: Option<Simulation>,
}

impl Rig {
    pub fn without_shell(simulation: Option<Simulation>) -> Self {
        let (pictures, records) = (Log::default(), Log::default());
        let options = CompositorOptions::new().keep_alive(true);
        let compositor = Compositor::start(
            Film(pictures.clone()),
            DisplayMode::new(SIZE, 60.0),
            options,
        )
        .unwrap();
        let theirs = records.clone();
        let mut options =
            WindowManagerOptions::new().on_record(move |record| theirs.push(record.clone()));
        if simulation.is_none() {
            options = options.sync_timeout(Duration::from_secs(60));
        }
        let manager = WindowManager::start_with(&compositor, options).unwrap();
        Self {
            shell: None,
            manager,
            compositor,
            events: Log::default(),
            pictures,
            records,
            got: Log::default(),
            simulation,
        }
    }

    pub fn new() -> Self {
        let mut rig = Self::without_shell(Some(Simulation::new()));
        rig.start_shell();
        rig.system_window(WindowAttributes::wallpaper, WALLPAPER);
        rig
    }

    pub fn start_shell(&mut self) {
        let (manager, events) = (self.manager.clone(), self.events.clone());
        let connect = move |local: &Local| {
            Ok(Shell::connect(&manager, local, move |_, event| {
                events.push(event)
            })?)
        };
        self.shell = Some(LooperThread::spawn("shell", connect).unwrap());
    }

    pub fn shell<R: Send + 'static>(&self, f: impl FnOnce(&Shell) -> R + Send + 'static) -> R {
        self.shell
            .as_ref()
            .unwrap()
            .call(Duration::MAX, |shell| f(shell))
            .unwrap()
    }

    pub fn try_apply(&self, transaction: &Transaction) -> Result<TransactionId, ShellError> {
        let transaction = transaction.clone();
        self.shell(move |shell| shell.apply(&transaction))
    }

    #[track_caller]
    pub fn apply(&self, transaction: &Transaction) -> TransactionId {
        self.try_apply(transaction).unwrap()
    }

    pub fn advance(&self, milliseconds: u64) {
        self.simulation
            .as_ref()
            .unwrap()
            .advance(Duration::from_millis(milliseconds))
            .unwrap();
    }

    /// The picture once every transition has had time to end.
    pub fn settled(&self) -> Picture {
        self.advance(1000);
        self.pictures.find(|it| Some(it.clone())).unwrap()
    }

    pub fn view(&self, mark: u8) -> Marked {
        Marked {
            mark,
            log: self.got.clone(),
            animates: false,
        }
    }

    /// The latest word of the window with this mark.
    pub fn window(&self, mark: u8) -> Option<WindowInfo> {
        self.events.find(|event| match event {
            ShellEvent::WindowAdded(it) | ShellEvent::WindowChanged(it) => {
                Some(it.clone()).filter(|it| {
                    *if it.title.is_empty() {
                        &it.app
                    } else {
                        &it.title
                    } == mark.to_string()
                })
            }
            _ => None,
        })
    }

    /// An app that knows nothing of windows.
    pub fn app_of(&self, view: Marked) -> (AppHandle, WindowInfo) {
        let mark = view.mark;
        let app = self
            .compositor
            .spawn_app(&mark.to_string(), |app| app.show(view))
            .unwrap();
        self.advance(50);
        (app, self.window(mark).unwrap())
    }

    pub fn app(&self, mark: u8) -> (AppHandle, frameloop::wm::TaskId) {
        let (app, window) = self.app_of(self.view(mark));
        (app, window.task.unwrap())
    }

    pub fn add_to(&self, app: &AppHandle, attributes: WindowAttributes, mark: u8) {
        let view = self.view(mark);
        app.post(|app| add_window(app, attributes, view)).unwrap();
        self.advance(80);
    }

    pub fn system_window(
        &self,
        attributes: impl FnOnce(frameloop::wm::Permit) -> WindowAttributes,
        mark: u8,
    ) -> AppHandle {
        let app = self.compositor.spawn_app("system", |_| {}).unwrap();
        self.add_to(&app, attributes(self.shell(Shell::permit)), mark);
        app
    }

    pub fn pointer(&self, action: PointerAction, x: u32, y: u32) {
        self.compositor
            .inject(PointerEvent::mouse(action, (x as f32, y as f32)));
    }

    pub fn click(&self, x: u32, y: u32) {
        self.pointer(PointerAction::Down(Button::Primary), x, y);
        self.pointer(PointerAction::Up(Button::Primary), x, y);
    }

    pub fn key(&self, key: impl Into<frameloop::input::Key> + Copy) {
        self.compositor.inject(KeyEvent::press(key));
        self.compositor.inject(KeyEvent::release(key));
    }

    /// Who gets a click there, and who gets a key after it.
    pub fn receivers(&self, x: u32, y: u32) -> [Option<u8>; 2] {
        self.got.take();
        self.click(x, y);
        self.advance(1);
        self.key('k');
        self.advance(1);
        [Got::Down, Got::Key('k')].map(|wanted| {
            self.got
                .find(|&(mark, got)| (got == wanted).then_some(mark))
        })
    }
}

pub fn stall(app: &AppHandle, milliseconds: u64) {
    let _ = app.post(move |app| app.clock().sleep(Duration::from_millis(milliseconds)));
}
