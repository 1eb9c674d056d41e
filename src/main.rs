fn main() -> std::process::ExitCode {
    gw104::main()
}
