// python.exe: it hands its command line to python311.dll.

int Py_Main(int count, void* arguments);
void* GetCommandLineW(void);
void* CommandLineToArgvW(void* line, int* count);
void exit(int status);

void launch(void) {
    int count;
    void* arguments = CommandLineToArgvW(GetCommandLineW(), &count);
    exit(Py_Main(count, arguments));
}
